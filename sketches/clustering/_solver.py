"""Weighted k-median: seeding by distance, swaps of one centre at a time, and Weiszfeld steps."""

import numpy as np

from streamgauge.sketches._jit import Floats, Ints, frozen, inline, kernel

_STARTS = 3
_MOST_ROUNDS, _MOST_STEPS = 8, 100
#: A step or a swap that gains less than this share of the cost is not worth another.
_TOLERANCE = 1e-5


def solve(points: Floats, weights: Floats, k: int, random: np.random.Generator) -> Floats:
    """Up to `k` centres for points of positive weight: fewer only if they cost nothing."""
    best, least = points[:0], np.inf
    for _ in range(_STARTS):
        centers = points[spread(points, weights, k, random)[0]]
        cost = _descend(points, weights, centers)
        for _ in range(_MOST_ROUNDS):
            if not cost or not _swap(points, weights, centers, random):
                break
            cost = _descend(points, weights, centers)
        if cost < least:
            best, least = centers, cost
    return _snapped(points, weights, best)


def spread(
    points: Floats, weights: Floats, count: int, random: np.random.Generator
) -> tuple[Ints, Ints]:
    """Draw rows by weight × distance to those drawn before. Also gives each point's nearest."""
    rows: list[int] = []
    labels, distances = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    shares = weights
    while len(rows) < count and shares.any():
        row = int(_choose(shares, 1, random)[0])
        reach = nearest(points, points[row : row + 1])[1]
        labels[reach < distances] = len(rows)
        distances = np.minimum(distances, reach)
        shares = weights * distances
        rows.append(row)
    return np.array(rows, np.int64), labels


def nearest(points: Floats, centers: Floats) -> tuple[Ints, Floats, Floats]:
    """Each point's nearest centre, the distance to it, and that to the second nearest."""
    labels = np.empty(len(points), np.int64)
    first, second = np.empty(len(points)), np.empty(len(points))
    _nearest(frozen(points), frozen(centers), labels, first, second)
    return labels, first, second


def _choose(shares: Floats, count: int, random: np.random.Generator) -> Ints:
    ends = np.cumsum(shares)
    return np.searchsorted(ends, (1 - random.random(count)) * ends[-1])


def _swap(points: Floats, weights: Floats, centers: Floats, random: np.random.Generator) -> bool:
    """Try costly points in place of the centre that is missed least. Says whether any stayed."""
    labels, first, second = nearest(points, centers)
    swapped = False
    for row in _choose(weights * first, 2 * len(centers) + 10, random):
        reach = nearest(points, points[row : row + 1])[1]
        kept = np.minimum(first, reach)
        losses = np.bincount(labels, weights * (np.minimum(second, reach) - kept), len(centers))
        if weights @ kept + losses.min() < (1 - _TOLERANCE) * (weights @ first):
            leaving = int(losses.argmin())
            near = np.minimum(reach, nearest(points, centers[leaving : leaving + 1])[1]) <= second
            centers[leaving], swapped = points[row], True
            labels[near], first[near], second[near] = nearest(points[near], centers)
    return swapped


def _descend(points: Floats, weights: Floats, centers: Floats) -> float:
    """Move the centres towards the medians of their points, and return the cost."""
    before = np.inf
    for _ in range(_MOST_STEPS):
        labels, distances, _ = nearest(points, centers)
        cost = float(weights @ distances)
        if cost >= (1 - _TOLERANCE) * before:
            break
        before = cost
        _weiszfeld(frozen(points), frozen(weights), labels, distances, centers)
    return cost


def _snapped(points: Floats, weights: Floats, centers: Floats) -> Floats:
    """Weiszfeld's steps only creep up on a median that is one of the points: try the closest."""
    labels, distances, _ = nearest(points, centers)
    for index in np.unique(labels):
        own = np.flatnonzero(labels == index)
        closest = points[own[distances[own].argmin()]]
        if weights[own] @ nearest(points[own], closest[None])[1] <= weights[own] @ distances[own]:
            centers[index] = closest
    return centers


@inline
def _square(points: Floats, row: int, centers: Floats, index: int) -> float:
    """A squared distance, in four sums so that no addition waits for the one before."""
    first = second = third = fourth = 0.0
    fours = points.shape[1] // 4
    for step in range(fours):
        first += (points[row, 4 * step] - centers[index, 4 * step]) ** 2
        second += (points[row, 4 * step + 1] - centers[index, 4 * step + 1]) ** 2
        third += (points[row, 4 * step + 2] - centers[index, 4 * step + 2]) ** 2
        fourth += (points[row, 4 * step + 3] - centers[index, 4 * step + 3]) ** 2
    for axis in range(points.shape[1] - 4 * fours):
        first += (points[row, 4 * fours + axis] - centers[index, 4 * fours + axis]) ** 2
    return (first + second) + (third + fourth)


@kernel
def _nearest(points: Floats, centers: Floats, labels: Ints, first: Floats, second: Floats) -> None:
    for row in range(len(points)):
        label, best, next_best = 0, np.inf, np.inf
        for index in range(len(centers)):
            square = _square(points, row, centers, index)
            next_best = min(next_best, max(best, square))
            label = index if square < best else label
            best = min(best, square)
        labels[row], first[row], second[row] = label, np.sqrt(best), np.sqrt(next_best)


@kernel
def _weiszfeld(
    points: Floats, weights: Floats, labels: Ints, distances: Floats, centers: Floats
) -> None:
    """One step for each centre. Weight that lies on a centre holds it back (Vardi and Zhang)."""
    pulls = np.zeros(centers.shape)
    stiffness, resting = np.zeros(len(centers)), np.zeros(len(centers))
    for row in range(len(points)):
        label = labels[row]
        if distances[row] == 0:
            resting[label] += weights[row]
            continue
        share = weights[row] / distances[row]
        stiffness[label] += share
        for axis in range(points.shape[1]):
            pulls[label, axis] += share * (points[row, axis] - centers[label, axis])
    for label in range(len(centers)):
        square = 0.0
        for axis in range(points.shape[1]):
            square += pulls[label, axis] ** 2
        if np.sqrt(square) > resting[label]:
            step = (1 - resting[label] / np.sqrt(square)) / stiffness[label]
            for axis in range(points.shape[1]):
                centers[label, axis] += step * pulls[label, axis]
