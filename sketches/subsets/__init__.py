"""Statistics of a subset of the items, chosen at query time or declared at ingest."""

from streamgauge.sketches.frequency._plan import Plan, plan
from streamgauge.sketches.frequency._recount import RecountSketch
from streamgauge.sketches.subsets._declared import SubsetSketch
from streamgauge.sketches.subsets._restrict import subset
from streamgauge.sketches.subsets._spec import Subset

__all__ = ["Plan", "RecountSketch", "Subset", "SubsetSketch", "plan", "subset"]
