"""How each kind of target is shown: its tables, its plots and its sentences, in a file for each kind."""

from collections.abc import Mapping
from typing import Any

from covidnet.report.views.base import View
from covidnet.report.views.binary import BinaryView
from covidnet.report.views.continuous import ContinuousView
from covidnet.report.views.events import EventsView
from covidnet.report.views.multiclass import MulticlassView
from covidnet.report.views.multilabel import MultilabelView
from covidnet.report.views.ordinal import OrdinalView

__all__ = ["VIEWS", "View", "view_of"]

VIEWS: dict[str, View] = {
    view.target.kind: view
    for view in (BinaryView(), MulticlassView(), OrdinalView(), ContinuousView(), MultilabelView(), EventsView())
}


def view_of(tracks: Mapping[str, Mapping[str, Any]]) -> View:
    """Gives the view for a run's results by track, which all name one kind of target."""
    return VIEWS[next(iter(tracks.values()))["target"]]
