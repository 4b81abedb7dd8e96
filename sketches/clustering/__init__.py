"""k-median clustering of point streams with deletions."""

from streamgauge.sketches.clustering._coreset import Clustering, Coreset
from streamgauge.sketches.clustering._kmedian import KMedianSketch
from streamgauge.sketches.clustering._kset import RecoveryError

__all__ = ["Clustering", "Coreset", "KMedianSketch", "RecoveryError"]
