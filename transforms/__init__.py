"""Beam transforms over the sketches. The names in `__all__` are public; submodules are private."""

from streamgauge.transforms._combine import MergeSketches, SketchCoder
from streamgauge.transforms._decay import Decay
from streamgauge.transforms._measure import Measure
from streamgauge.transforms._schedule import Reading
from streamgauge.transforms._sliding import Slide, SlideByCount
from streamgauge.transforms._stepped import Accumulate, Tumble
from streamgauge.transforms._summarize import Summarize

__all__ = [
    "Accumulate",
    "Decay",
    "Measure",
    "MergeSketches",
    "Reading",
    "SketchCoder",
    "Slide",
    "SlideByCount",
    "Summarize",
    "Tumble",
]
