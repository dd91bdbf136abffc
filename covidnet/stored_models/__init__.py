"""Writes a fold's model into its folder, and reads it again without running any pickled code."""
