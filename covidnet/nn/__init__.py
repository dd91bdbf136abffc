"""The LightningModule, the DataModule and their callbacks. They know no run folder.

This file and `detector` import no Lightning, so that predicting does not wait for it.
"""
