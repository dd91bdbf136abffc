"""One named vector for each recording. A descriptor takes `sample_rate`, has `names`, and is called on a waveform."""

from covidnet.descriptors.base import Descriptor, Joined, TableColumns
from covidnet.descriptors.brown import Handcrafted
from covidnet.descriptors.meister import SpectralStatistics
from covidnet.descriptors.recurrence import InformationRate, Recurrence
from covidnet.descriptors.vggish import VGGish
from covidnet.descriptors.voice import EGeMAPS, Praat
from covidnet.registry import TABLE, Registry

DESCRIPTORS = Registry(
    "frontend",
    {
        "handcrafted": Handcrafted,
        "vggish": VGGish,
        "descriptors": SpectralStatistics,
        "recurrence": Recurrence,
        "information_rate": InformationRate,
        "praat": Praat,
        "egemaps": EGeMAPS,
        TABLE: TableColumns,
        "joined": Joined,
    },
    supplied=("sample_rate",),
)

__all__ = ["Descriptor", "EGeMAPS", "Handcrafted", "Praat", "Recurrence", "SpectralStatistics", "VGGish"]
