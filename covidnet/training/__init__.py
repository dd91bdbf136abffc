"""An experiment's checks, and its cross-validation into a run folder."""
