"""Sensitivity sampling of weighted rows: Algorithm 1, and the reduce of merge-and-reduce.

A row's sensitivity is the largest share of the loss that it can have, over all coefficients. For a
G between linear and quadratic it is bounded through the row's L1 Lewis weight, its leverage and
its share of the total weight. Each is a quadratic form at most, so no row needs a linear program.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamgauge.sketches._jit import Floats, Ints

#: A direction this much shorter than the columns that make it up is rounding noise.
NOISE = 1e-12
#: The iteration halves the error of the Lewis weights' logarithms in each round.
_LEWIS_ROUNDS = 5
_UNIFORM_SHARE = 0.25


class Sample(NamedTuple):
    """Rows [1, features, target]. A weight is the row's own, over its chance of being here."""

    rows: Floats
    weights: Floats
    chances: Floats

    @classmethod
    def concat(cls, parts: Sequence[Sample]) -> Sample:
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def take(self, picks: Ints | slice) -> Sample:
        return Sample(self.rows[picks], self.weights[picks], self.chances[picks])

    def drawn(self, picks: Ints, chances: Floats) -> Sample:
        """The rows `picks`, in a draw where every row had the given chance."""
        odds = chances[picks]
        return Sample(self.rows[picks], self.weights[picks] / odds, self.chances[picks] * odds)


class Sieve(NamedTuple):
    """Sensitivities against the rows up to some moment. More rows only lower them, so a sieve
    that is out of date errs by keeping too much."""

    lewis: Floats
    leverage: Floats
    uniform: float
    rate: float = 1.0  #: a row's chance is this times its score

    def scores(self, sample: Sample) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            linear = np.sqrt(_squares(sample.rows @ self.lewis))
            quadratic = _squares(sample.rows @ self.leverage)
            scores = sample.weights * (linear + quadratic + self.uniform)
        return np.fmax(np.fmin(scores, 1e100), 1e-100)  # NaN is an overflow: keep the row

    def sift(self, sample: Sample, random: np.random.Generator) -> Sample:
        """Keep each row by itself, with a chance in proportion to its sensitivity."""
        chances = np.minimum(self.rate * self.scores(sample), 1.0)
        return sample.drawn(np.flatnonzero(random.random(len(chances)) < chances), chances)


def reduce(
    sample: Sample, root: Floats, size: int, random: np.random.Generator
) -> tuple[Sample, Sieve]:
    """Draw `size` of the rows, and give the sieve that later rows must pass.

    `root` is the triangular factor of all the rows that the sample stands for. A row that is
    already as rare as its sensitivity calls for stays, so that errors do not pile up with
    the number of reductions.
    """
    total = float(sample.weights.sum())
    sieve = Sieve(_lewis(sample, total), whitener(root)[0], _UNIFORM_SHARE * len(root) / total)
    scores = sieve.scores(sample)
    rate = _rate(scores, size)
    chances = np.minimum(rate * scores, 1.0)
    # Systematic sampling in a random order gives each row its chance, and a fixed number of rows.
    order = random.permutation(len(chances))
    marks = np.floor(np.cumsum(chances[order]) + random.random())
    picks = np.sort(order[np.diff(marks, prepend=0.0) > 0][:size])
    return sample.drawn(picks, chances), sieve._replace(rate=rate)


def triangle(rows: Floats) -> Floats:
    """The square R with RᵀR = rowsᵀrows, found without squaring the condition number."""
    root = np.asarray(np.linalg.qr(rows, mode="r"))
    missing = rows.shape[1] - len(root)
    return np.vstack([root, np.zeros((missing, rows.shape[1]))]) if missing else root


def whitener(root: Floats) -> tuple[Floats, int]:
    """A matrix T that makes the first `rank` columns of `root @ T` orthonormal, and that rank.

    Its other columns are huge, so that a row outside the span so far gets a huge score.
    """
    sizes = np.maximum(np.abs(root).max(axis=0), 1e-140)
    _, lengths, directions = np.linalg.svd(root / sizes)
    floor = NOISE * max(lengths[0], 1.0)
    return directions.T / np.maximum(lengths, floor) / sizes[:, None], int((lengths > floor).sum())


def _lewis(sample: Sample, total: float) -> Floats:
    """T such that weight × |row @ T| is a row's L1 Lewis weight (Cohen and Peng's iteration)."""
    shares = sample.weights / total
    lengths = np.ones(len(shares))
    for _ in range(_LEWIS_ROUNDS):
        transform = whitener(triangle(sample.rows * np.sqrt(shares / lengths)[:, None]))[0]
        with np.errstate(over="ignore", invalid="ignore"):
            lengths = np.fmax(np.fmin(np.sqrt(_squares(sample.rows @ transform)), 1e100), 1e-100)
    # The iteration is slowest in the overall size, which is known: the weights add up to the rank.
    return transform * (len(transform) / (shares @ lengths) / total)


def _rate(scores: Floats, size: int) -> float:
    """The factor at which the scores, each cut off at 1, add up to `size`."""
    rising = np.sort(scores)
    sums, largest = np.cumsum(rising)[::-1][:size], rising[::-1][:size]
    rates = (size - np.arange(size)) / sums  # if the first so many rows are certain
    return float(rates[np.argmax(rates * largest <= 1)])


def _squares(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)
