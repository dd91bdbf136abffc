"""Corpora: reading, labelling, screening and splitting them."""
