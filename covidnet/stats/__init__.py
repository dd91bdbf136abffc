"""The statistics that the targets and the analyses are built from. They know no corpus, target or run."""
