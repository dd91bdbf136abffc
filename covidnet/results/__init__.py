"""From score tables to a finished run: its metrics, audit and report, and fusions. Nothing here needs torch."""
