"""Sliding windows and time decay over any mergeable sketch."""

from streamgauge.sketches.frequency._similarity import jaccard

__all__ = ["jaccard"]
