"""A stored run's models, loaded to score new audio."""
