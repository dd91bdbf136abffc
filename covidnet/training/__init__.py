"""From a config to a run. `cross_validate` makes a `plan`, and has `launch` call `fold.fit_fold` on each fold of it."""
