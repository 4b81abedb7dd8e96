"""A few sampled targets for each state, which keep the chain between the groups honest.

Steps taken before the groups show cut away part of their structure, so the factors understate how
unlike the groups are. That happens with many states and few transitions each, which is just where
a sample of a few transitions for each state is precise.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from streamgauge.sketches._jit import Floats, Ints

#: For each state, this many independent draws from the transitions out of it.
DRAWS = 4
#: A group with fewer effective draws than this is left to the factors.
_ENOUGH = 200
Witnesses = NDArray[np.int32]


def chance_of(degrees: Floats, seed: int) -> np.random.Generator:
    """Seeded by the counts too, so that shards with one seed draw independently."""
    return np.random.default_rng([seed, zlib.crc32(degrees.tobytes())])


def draw(
    sources: Ints, targets: Ints, weights: Floats, states: int, random: np.random.Generator
) -> Witnesses:
    """Targets drawn by weight from pairs in order of source. A source without pairs gets any."""
    if not len(sources):
        return np.zeros((states, DRAWS), np.int32)
    ends = np.cumsum(weights / np.bincount(sources, weights)[sources])  # a unit for each source
    places = np.cumsum(np.bincount(sources, minlength=states) > 0) - 1
    picks = np.searchsorted(ends, places[:, None] + random.random((states, DRAWS)))
    return targets[np.minimum(picks, len(targets) - 1)].astype(np.int32)


def mix(
    old: Witnesses, new: Witnesses, weight: Floats, total: Floats, random: np.random.Generator
) -> Witnesses:
    """Draws from old and new transitions, where the new have `weight` in each state's `total`."""
    return np.where(random.random(old.shape) * total[:, None] < weight[:, None], new, old)


def corrected(flows: Floats, witnesses: Witnesses, degrees: Floats, labels: Ints) -> Floats:
    """Move the factors' `flows` between groups towards the sample's, as far as the two differ by
    more than the sample's noise (the James–Stein rule). Each row gets its exact total."""
    groups, own = len(flows), labels[: len(degrees)]
    totals = np.bincount(own, degrees, groups)
    shares = degrees / np.maximum(totals, 1e-300)[own]
    cells = own[:, None] * groups + labels[witnesses]
    sampled = np.bincount(cells.ravel(), shares.repeat(DRAWS) / DRAWS, groups**2)
    sampled = sampled.reshape(groups, groups)
    chain = np.maximum(flows, 0.0)
    sums = chain.sum(axis=1, keepdims=True)
    chain = np.where(sums > 0, chain / np.maximum(sums, 1e-300), sampled)
    spread = np.bincount(own, shares * shares, groups) / DRAWS  # 1 / the effective draws
    trusted = (spread > 0) & (spread <= 1 / _ENOUGH)
    gaps = (sampled - chain)[trusted]
    if gaps.any():
        noise = spread[trusted] @ (sampled * (1 - sampled))[trusted].sum(axis=1)
        chain[trusted] += max(1 - noise / max(np.square(gaps).sum(), 1e-300), 0.0) * gaps
    return chain * totals[:, None]
