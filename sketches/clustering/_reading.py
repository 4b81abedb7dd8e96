"""From the tables to a coreset: recovered points, corrected by the weights of the heavy cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamgauge.sketches._jit import Flags, Floats, Ints
from streamgauge.sketches.clustering import _counts, _kset, _repeats
from streamgauge.sketches.clustering._grid import Grid, Sites
from streamgauge.sketches.clustering._kset import RecoveryError
from streamgauge.sketches.clustering._tables import Tables

#: A heavy cell weighs this many standard errors of its counters,
_CLEAR = 5
#: and this many of its sampled points, so that it could hardly have gone unsampled.
_SURELY_SAMPLED = 4
#: A sample whose weight is off by more than this factor does not stand for the stream.
_MOST_MISMATCH = 4


class Drawn(NamedTuple):
    """Sites with weights that stand for the whole stream, before the heavy cells correct them."""

    sites: Sites
    weights: Floats
    variances: Floats
    least: Floats  #: the weight that each site is known to have itself
    complete: bool


class _Level(NamedTuple):
    members: Ints  #: each site's cell
    heavy: Flags
    weights: Floats
    errors: Floats


def refuse_negative(grid: Grid, sites: Sites, negative: Flags) -> None:
    if negative.any():
        point = grid.points(sites[negative][0]).tolist()
        raise RecoveryError(f"the point {point} was deleted more than it was inserted")


def draw(tables: Tables, grid: Grid, total: int) -> Drawn:
    """The often repeated points at their own weight, and the sampled ones at weight / chance."""
    sample = _kset.recover(tables.kset, grid)
    refuse_negative(grid, sample.sites, sample.amounts < 0)
    if total < 0 or (tables.counts < 0).any():
        raise RecoveryError("more was deleted from some region than was inserted there")
    own = sample.amounts.astype(np.float64)
    if sample.complete:
        return Drawn(sample.sites, own, np.zeros(len(own)), own, True)
    sites, weights, variances = _repeats.recover(tables.repeats, grid)
    refuse_negative(grid, sites, weights < -8 * np.sqrt(variances) - 1)
    sure = weights > 4 * np.sqrt(variances) + 1
    sites, weights, variances = sites[sure], weights[sure], variances[sure]
    sampled, repeated = grid.cells(sample.sites)[:, 0], grid.cells(sites)[:, 0]
    chances = np.where(np.isin(sampled, repeated), 1.0, sample.chances)
    extra = ~np.isin(repeated, sampled)
    drawn = Drawn(
        np.concatenate([sample.sites, sites[extra]]),
        np.concatenate([own / chances, weights[extra]]),
        np.concatenate([(own / chances) ** 2 * (1 - chances), variances[extra]]),
        np.concatenate([own, weights[extra] / 2]),
        False,
    )
    if not total / _MOST_MISMATCH < drawn.weights.sum() < total * _MOST_MISMATCH:
        raise RecoveryError("the sample does not account for the points' weight; raise max_bytes")
    return drawn


def rectified(drawn: Drawn, tables: Tables, grid: Grid, total: int) -> Floats:
    """Positive weights for the drawn sites that agree with the heavy cells and the total.

    From fine to coarse, a cell's surplus is shared among its sites as their variances are: the
    least-squares estimate on a tree, but for keeping each site at its own weight or above.
    """
    weights, variances = drawn.weights.copy(), drawn.variances.copy()
    for level in _levels(drawn, tables, grid, total):
        members = level.members
        surplus = level.weights - np.bincount(members, weights)
        doubt = np.bincount(members, variances)
        both = doubt + level.errors**2
        gain = np.divide(level.heavy, both, out=np.zeros(len(both)), where=both > 0)
        weights = np.maximum(weights + variances * (gain * surplus)[members], drawn.least)
        variances *= np.maximum(1 - gain * doubt, 1e-3)[members]
    return np.asarray(weights * (total / weights.sum()))


def telescoped(drawn: Drawn, tables: Tables, grid: Grid, total: int) -> Floats:
    """Signed weights for the drawn sites: each heavy cell adds its weight less its children's.

    A cell is represented by a site that is typical of those whose weight is still in doubt: at the
    median distance from their mean. The cell's middle would do in theory, but is so far from the
    points of a coarse cell that it magnifies every error of the counts.
    """
    weights, doubts = drawn.weights.copy(), drawn.variances + 1
    for level in _levels(drawn, tables, grid, total):
        members = level.members
        shares = doubts / np.bincount(members, doubts)[members]
        offsets = (axis - np.bincount(members, shares * axis)[members] for axis in drawn.sites.T)
        order = np.lexsort((np.asarray(sum(offset**2 for offset in offsets)), members))
        halves = np.arange(len(level.heavy)) + 0.5  # each cell's shares add up to 1
        anchors = order[np.searchsorted(shares[order].cumsum(), halves)]
        surplus = level.weights - np.bincount(members, weights)
        weights[anchors[level.heavy]] += surplus[level.heavy]
        settled = np.minimum((level.errors**2 + 1) / np.bincount(members, doubts), 1)
        doubts *= np.where(level.heavy, settled, 1)[members]
    return weights


def _levels(drawn: Drawn, tables: Tables, grid: Grid, total: int) -> Iterator[_Level]:
    """The cells that hold a drawn site, from the finest level to the whole space."""
    cells = grid.cells(drawn.sites)
    for index in range(1, len(grid.sides)):
        distinct, members = np.unique(cells[:, index], return_inverse=True)
        weights, errors = _counts.read(tables.counts, index, distinct)
        expected = weights * np.bincount(members, 1 / drawn.weights) / np.bincount(members)
        heavy = (weights > _CLEAR * errors) & (expected >= _SURELY_SAMPLED)
        yield _Level(members, heavy, weights, errors)
    everywhere = np.zeros(len(cells), np.int64)
    whole = np.array([float(total)])
    yield _Level(everywhere, np.ones(1, bool), whole, np.zeros(1))
