"""From a config and a corpus to a run, and from a run to scores of new audio."""
