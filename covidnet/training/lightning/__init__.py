"""Provides what a fold needs around Lightning's Trainer: its arguments, resuming, progress and logs."""
