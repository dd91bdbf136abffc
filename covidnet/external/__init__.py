"""The external test: a trained run on another labelled corpus."""
