"""Figures, tables and the HTML page, all made from what a run folder holds."""
