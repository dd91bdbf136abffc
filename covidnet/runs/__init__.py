"""What a run folder holds, and its life cycle. No other code knows its file names; docs/runs.md describes them."""

from covidnet.runs.fold import FoldFolder
from covidnet.runs.run import Run

__all__ = ["FoldFolder", "Run"]
