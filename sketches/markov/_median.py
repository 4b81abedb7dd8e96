"""The geometric median of subspaces (section 5.9), without forming their projections."""

from collections.abc import Sequence

import numpy as np

from streamgauge.sketches._jit import Floats
from streamgauge.sketches.markov._flows import orthonormal

_ROUNDS = 100


def median_subspace(bases: Sequence[Floats], rank: int) -> Floats:
    """The leading `rank` directions of the geometric median of the projections B Bᵀ.

    The median is a mixture of the projections, so Weiszfeld's iteration needs only their inner
    products |BᵢᵀBⱼ|². Each basis has orthonormal columns.
    """
    products = np.array([[np.square(one.T @ other).sum() for other in bases] for one in bases])
    mixture = np.full(len(bases), 1 / len(bases))
    for _ in range(_ROUNDS):
        squares = np.diag(products) - 2 * products @ mixture + mixture @ products @ mixture
        mixture = 1 / np.sqrt(np.maximum(squares, 1e-12))
        mixture /= mixture.sum()
    stacked = np.hstack([basis * share**0.5 for basis, share in zip(bases, mixture, strict=True)])
    return orthonormal(stacked)[0][:, :rank]
