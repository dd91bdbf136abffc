"""The LightningModule, the DataModule and their callbacks. They know no run folder."""
