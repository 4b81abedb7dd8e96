"""Sliding windows and time decay over any mergeable sketch."""

from streamgauge.sketches.frequency._similarity import jaccard
from streamgauge.sketches.windows._decay import DecayedSketch
from streamgauge.sketches.windows._sliding import SlidingSketch

__all__ = ["DecayedSketch", "SlidingSketch", "jaccard"]
