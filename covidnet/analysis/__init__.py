"""Score tables, and the numbers that are computed from them. The sentences about them are in report/."""
