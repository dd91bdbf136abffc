"""Trains a run from a config. `cross_validate` makes a `plan`, and has `launch` call `fold.fit_fold` on each fold."""
