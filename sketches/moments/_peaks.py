"""Estimate moments from a weighted sample of boxes, which finds the peaks that a lattice misses.

Σ |count|^p is the sum, over the boxes and each box's cells, of weight · count^(p − 1). A few
random cells stand for each sampled box, and the other sampled boxes estimate their counts.
"""

from __future__ import annotations

import numpy as np

from streamgauge.sketches._items import Items
from streamgauge.sketches._jit import Flags, Floats, Ints, kernel
from streamgauge.sketches.frequency._levels import Levels

_PROBES = 1 << 14


def as_items(lows: Ints, highs: Ints) -> Items:
    """Each box as an item: its ends as little-endian 64-bit integers."""
    ends = np.concatenate([lows, highs], axis=1).astype("<i8", order="C", copy=False)
    return Items(ends.view(np.uint8).ravel(), np.arange(len(ends) + 1) * 8 * ends.shape[1])


def as_boxes(items: Items, dimensions: int) -> tuple[Ints, Ints]:
    own = items.packed()
    ends = np.frombuffer(own.data[: own.offsets[-1]].tobytes(), "<i8").reshape(-1, 2, dimensions)
    return ends[:, 0].astype(np.int64), ends[:, 1].astype(np.int64)


class Peaks:
    def __init__(self, levels: Levels, dimensions: int) -> None:
        used = levels.weights > 0
        self.lows, self.highs = as_boxes(levels.items[used], dimensions)
        own, self._stands_for = levels.counts[used], levels.weights[used]
        self._blur = levels.noise[used] / np.abs(own)
        self._own, self._volumes = own, np.prod(self.highs - self.lows + 1.0, axis=1)
        doubt = own**2 * self._stands_for * (self._stands_for - 1 + self._blur**2)
        inferred = np.abs(own) @ (self._stands_for - 1)
        #: The variance of a cell's estimated count, for each unit of that count.
        self.grain = float(doubt.sum() / inferred) if inferred else 0.0
        shape = (len(own), min(max(_PROBES // max(len(own), 1), 2), 64), dimensions)
        probes = np.random.default_rng(0).integers(
            self.lows[:, None], self.highs[:, None], shape, endpoint=True
        )
        sums = _covering(probes.reshape(-1, dimensions), self, own * self._stands_for, doubt)
        counts, variances = sums.reshape(2, *shape[:2])
        #: At each probe of each box, with that box at its own weight.
        self.counts = counts - (own * (self._stands_for - 1))[:, None]
        self._variances = np.maximum(variances - doubt[:, None], 0)

    def terms(self, p: float, unit: float) -> Floats:
        """What each probe adds to Σ |count / unit|^p."""
        sizes = np.abs(self.counts)
        sizes = np.maximum(sizes, np.abs(self._own[:, None]) if p < 1 else 1e-150 * unit)
        terms = np.sign(self.counts) * (sizes / unit) ** (p - 1)
        if p > 2:  # a second-order correction for noise, which is exact for p = 3
            spread = np.minimum(np.sqrt(self._variances) / sizes, 1) ** 2
            terms *= (1 - spread) ** ((p - 1) * (p - 2) / 2)
        masses = self._own / unit * self._stands_for * self._volumes
        return terms * masses[:, None] / terms.shape[1]

    def total(self, terms: Floats, chosen: Flags, p: float) -> tuple[float, float]:
        """The sum of the chosen terms, and its variance."""
        terms = np.where(chosen, terms, 0.0)
        boxes = terms.sum(axis=1)
        sampling = (max(p, 1) * boxes) ** 2 @ (1 - 1 / self._stands_for + self._blur**2)
        probing = terms.var(axis=1, ddof=1).sum() * terms.shape[1]
        return float(boxes.sum()), float(sampling + probing)


def _covering(probes: Ints, boxes: Peaks, weights: Floats, doubts: Floats) -> Floats:
    """The sums of the weights and of the doubts of the boxes that hold each probe."""
    dimensions = probes.shape[1]
    ranges = []
    for axis in range(dimensions):
        order = probes[:, axis].argsort()
        starts = np.searchsorted(probes[order, axis], boxes.lows[:, axis])
        stops = np.searchsorted(probes[order, axis], boxes.highs[:, axis], side="right")
        ranks = np.empty(len(order), np.int32)
        ranks[order] = np.arange(len(order))
        ranges.append((order, ranks, starts, stops))
    # The axis that rules out the most probes leads; it also stands in for missing axes.
    ranges.sort(key=lambda axis: (axis[3] - axis[2]).sum())
    ranges += ranges[:1] * (3 - dimensions)
    order = ranges[0][0]
    places = np.array([ranks[order] for _, ranks, _, _ in ranges[1:]])
    limits = np.array([end for axis in ranges for end in axis[2:]], np.int32)
    sums = np.zeros((2, len(probes)))
    _add_boxes(places, limits, weights, doubts, sums)
    return sums[:, ranges[0][1]]


@kernel
def _add_boxes(places: Ints, limits: Ints, weights: Floats, doubts: Floats, sums: Floats) -> None:
    ys, zs, counts, variances = places[0], places[1], sums[0], sums[1]
    for box in range(len(weights)):
        y_start, y_stop = limits[2, box], limits[3, box]
        z_start, z_stop = limits[4, box], limits[5, box]
        weight, doubt = weights[box], doubts[box]
        for probe in range(np.uint64(limits[0, box]), np.uint64(limits[1, box])):
            y, z = ys[probe], zs[probe]
            inside = (y >= y_start) & (y < y_stop) & (z >= z_start) & (z < z_stop)
            counts[probe] += weight if inside else 0.0
            variances[probe] += doubt if inside else 0.0
