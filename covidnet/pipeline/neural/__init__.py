"""Training and scoring torch models."""
