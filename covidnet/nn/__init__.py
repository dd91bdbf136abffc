"""Holds the LightningModule, the DataModule and their callbacks. Nothing here knows of run folders.

This file and `detector` import no Lightning, so that predicting does not wait for it.
"""
