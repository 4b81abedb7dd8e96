"""Streaming sketches. The names in `__all__` are public; every submodule is private."""

from streamgauge.sketches import _event_log as _event_log  # makes its bytes known to from_bytes
from streamgauge.sketches._codec import SketchFormatError
from streamgauge.sketches._contract import Sketch, from_bytes
from streamgauge.sketches._estimate import Estimate, HeavyHitter
from streamgauge.sketches.clustering._coreset import Clustering, Coreset
from streamgauge.sketches.clustering._kmedian import KMedianSketch
from streamgauge.sketches.clustering._kset import RecoveryError
from streamgauge.sketches.frequency._plan import Plan, plan
from streamgauge.sketches.frequency._profile import Profile
from streamgauge.sketches.frequency._recount import RecountSketch
from streamgauge.sketches.frequency._similarity import jaccard
from streamgauge.sketches.frequency._universal import UniversalSketch
from streamgauge.sketches.markov._partition import Partition
from streamgauge.sketches.markov._sketch import MarkovSketch, TrajectorySketch
from streamgauge.sketches.moments._augmented import OracleSketch
from streamgauge.sketches.moments._boxes import BoxSketch
from streamgauge.sketches.moments._cascaded import CascadedSketch
from streamgauge.sketches.moments._oracle import Oracle
from streamgauge.sketches.regression._sketch import RegressionSketch
from streamgauge.sketches.regression._solve import Fit
from streamgauge.sketches.subsets._declared import SubsetSketch
from streamgauge.sketches.subsets._restrict import subset
from streamgauge.sketches.subsets._spec import Subset
from streamgauge.sketches.windows._decay import DecayedSketch
from streamgauge.sketches.windows._sliding import SlidingSketch

__all__ = [
    "BoxSketch",
    "CascadedSketch",
    "Clustering",
    "Coreset",
    "DecayedSketch",
    "Estimate",
    "Fit",
    "HeavyHitter",
    "KMedianSketch",
    "MarkovSketch",
    "Oracle",
    "OracleSketch",
    "Partition",
    "Plan",
    "Profile",
    "RecountSketch",
    "RecoveryError",
    "RegressionSketch",
    "Sketch",
    "SketchFormatError",
    "SlidingSketch",
    "Subset",
    "SubsetSketch",
    "TrajectorySketch",
    "UniversalSketch",
    "from_bytes",
    "jaccard",
    "plan",
    "subset",
]
