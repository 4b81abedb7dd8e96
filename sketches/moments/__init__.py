"""Large moments: with a learned oracle, over the rows of a matrix, and over boxes on a grid."""

from streamgauge.sketches.moments._augmented import OracleSketch
from streamgauge.sketches.moments._boxes import BoxSketch
from streamgauge.sketches.moments._cascaded import CascadedSketch
from streamgauge.sketches.moments._oracle import Oracle

__all__ = ["BoxSketch", "CascadedSketch", "Oracle", "OracleSketch"]
