"""The matrix of transition counts, as low-rank factors plus a sparse mini-batch: Algorithm 12.

A step replaces the factors by the leading singular directions of factors plus mini-batch. To first
order that is the Hebbian step W + η(AW − WWᵀAW), where η is the batch's share of all the weight so
far, over each direction's singular value. So the step falls as 1/t, is largest for the weakest
directions, and has nothing to tune. Two such matrices add, which is how sketches merge.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgauge.sketches._jit import Flags, Floats, Ints
from streamgauge.sketches.markov._states import padded
from streamgauge.sketches.markov._witnesses import DRAWS, chance_of, corrected, draw, mix

Singles = NDArray[np.float32]
#: Pairs are held as source << 32 | target.
SHIFT, LOW = 32, 2**32 - 1
#: The factors multiply to shares of the mass, so no true entry comes near this.
MOST_FACTOR = 1e3
#: Transitions added to every state's degree, so that a few stray ones do not form a group.
_PRIOR = 4.0
#: Random directions tried in each step, through which new states and groups come in.
_PROBES = 4


class Plan(NamedTuple):
    rank: int
    batch: int
    normalize: bool
    seed: int

    def capacity(self, states: int) -> int:
        """The pairs held at most. A step is taken if over half as many of them differ."""
        return max(2 * self.batch, states * self.rank)


class Flows:
    """The counts are `mass × left @ right.T` plus the pairs."""

    _parts: list[tuple[Ints, Floats]]
    _held: int

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._set_pairs(np.zeros(0, np.int64), np.zeros(0))
        self._clear_factors()

    def _clear_factors(self) -> None:
        self.left: Singles = np.zeros((0, 0), np.float32)
        self.right: Singles = self.left
        self.mass = 0.0
        #: The exact weight out of and into each state, of the transitions in the factors.
        self.degrees: Floats = np.zeros((0, 2))
        self.witnesses: NDArray[np.int32] = np.zeros((0, DRAWS), np.int32)

    def footprint(self) -> int:
        factors = 2 * self.left.nbytes + self.degrees.nbytes + self.witnesses.nbytes
        return factors + 16 * self._held + 300 * len(self._parts)

    def pairs(self) -> tuple[Ints, Floats]:
        """The mini-batch: distinct pairs in rising order, and their weights."""
        if len(self._parts) > 1:
            keys, weights = (np.concatenate(arrays) for arrays in zip(*self._parts, strict=True))
            order = _order(keys)
            keys = keys[order]
            starts = np.flatnonzero(np.diff(keys, prepend=-1))
            self._set_pairs(keys[starts], np.add.reduceat(weights[order], starts))
        return self._parts[0]

    def _set_pairs(self, keys: Ints, weights: Floats) -> None:
        self._parts, self._held = [(keys, weights)], len(keys)

    def add(self, keys: Ints, weights: Floats, states: int, unit: float) -> None:
        """Take in pairs, with a step whenever the mini-batch is full."""
        capacity, done = self.plan.capacity(states), 0
        while done < len(keys):
            if self._held >= capacity and 2 * len(self.pairs()[0]) > capacity:
                self.step(states, unit)
            stop = done + capacity - self._held
            self.hold(keys[done:stop].copy(), weights[done:stop].copy())
            done = stop

    def hold(self, keys: Ints, weights: Floats) -> None:
        if len(keys):
            self._parts.append((keys, weights))
            self._held += len(keys)
            if len(self._parts) > 64 + self._held // 64:
                self.pairs()

    def absorb(self, other: Flows, numbers: Ints, states: int) -> None:
        """Add another matrix, whose state i is `numbers[i]` here. This may exceed the plan."""
        keys, weights = other.pairs()
        if other.mass:
            places, mass = numbers[: len(other.left)], self.mass + other.mass
            left, right = np.zeros((2, states, other.left.shape[1]), np.float32)
            left[places], right[places] = other.left * (other.mass / mass), other.right
            degrees = padded(self.degrees, states)
            degrees[places] += other.degrees
            self.witnesses = padded(self.witnesses, states)
            self.witnesses[places] = mix(
                self.witnesses[places],
                numbers[other.witnesses].astype(np.int32),
                other.degrees[:, 0],
                degrees[places, 0],
                chance_of(degrees, self.plan.seed + 2**32),
            )
            self.left = np.hstack([padded(self.left * (self.mass / mass), states), left])
            self.right = np.hstack([padded(self.right, states), right])
            self.mass, self.degrees = mass, degrees
        self.hold(numbers[keys >> SHIFT] << SHIFT | numbers[keys & LOW], weights)

    def settle(self, states: int, unit: float) -> None:
        """Come back within the plan, after `absorb`."""
        capacity = self.plan.capacity(states)
        full = self._held > capacity and 2 * len(self.pairs()[0]) > capacity
        if full or self.left.shape[1] > self.plan.rank:
            self.step(states, unit)

    def scale(self, factor: float) -> None:
        keys, weights = self.pairs()
        weights = weights * factor
        self._set_pairs(keys[weights > 0], weights[weights > 0])
        self.mass, self.degrees = self.mass * factor, self.degrees * factor
        if self.mass < 1e-250:
            self._clear_factors()

    def all_degrees(self, states: int) -> Floats:
        keys, weights = self.pairs()
        degrees = padded(self.degrees, states)
        degrees[:, 0] += np.bincount(keys >> SHIFT, weights, states)
        degrees[:, 1] += np.bincount(keys & LOW, weights, states)
        return degrees

    def between(self, labels: Ints, groups: int) -> Floats:
        """The weight of the transitions from each group to each, given every state's group."""
        keys, weights = self.pairs()
        cells = labels[keys >> SHIFT] * groups + labels[keys & LOW]
        left, right = np.zeros((2, groups, self.left.shape[1]))
        np.add.at(left, labels[: len(self.left)], self.left.astype(np.float64))
        np.add.at(right, labels[: len(self.left)], self.right.astype(np.float64))
        exact = np.bincount(cells, weights, groups * groups).reshape(groups, groups)
        return exact + corrected(left @ right.T, self.witnesses, self.degrees[:, 0], labels)

    def step(self, states: int, unit: float) -> None:
        """Fold the mini-batch into the factors, but for the pairs that stand out.

        Those tie small, quiet groups together. They cost little to hold by name, whereas each such
        group would take a direction of its own, and could not win one back once it was cut.
        """
        scales = scales_of(self.all_degrees(states), unit, self.plan.normalize)
        keys, weights = self.pairs()
        sizes = weights * scales[:, 0][keys >> SHIFT] * scales[:, 1][keys & LOW]
        named = _standing_out(sizes, self.plan.capacity(states) // 4)
        self._set_pairs(keys[~named], weights[~named])
        keys, weights = keys[named], weights[named]
        del sizes
        self._fold(scales)
        self._set_pairs(keys, weights)

    def _fold(self, scales: Floats) -> None:
        states, rank = len(scales), self.plan.rank
        degrees = self.all_degrees(states)
        total = float(degrees[:, 0].sum())
        # The more of the weight is new, the further the old directions are from the answer.
        rounds = 2 + round(5 * max(1 - self.mass / total, 0.0))
        left, values, right = Scaled(self, scales, total, np.float32).leading(rounds)
        right = right[:, :rank] / scales[:, 1:]
        tops = np.abs(right).max(axis=0)
        left = left[:, :rank] * (values[:rank] * tops) / scales[:, :1]
        self.left = left.clip(-MOST_FACTOR, MOST_FACTOR).astype(np.float32)
        self.right = (right / tops).astype(np.float32)
        (keys, weights), random = self.pairs(), chance_of(degrees, self.plan.seed)
        drawn = draw(keys >> SHIFT, keys & LOW, weights, states, random)
        added = degrees[:, 0] - padded(self.degrees[:, 0], states)
        self.witnesses = mix(padded(self.witnesses, states), drawn, added, degrees[:, 0], random)
        self.mass, self.degrees = total, degrees


def _order(keys: Ints) -> Ints:
    """A stable argsort. Where key and position fit one word, a plain sort is many times faster."""
    place_bits, target_bits = len(keys).bit_length(), int((keys & LOW).max()).bit_length()
    if place_bits + target_bits + int(keys.max() >> SHIFT).bit_length() > 63:
        return np.argsort(keys, kind="stable")
    words = (keys >> SHIFT << target_bits | keys & LOW) << place_bits | np.arange(len(keys))
    words.sort()
    return words & (1 << place_bits) - 1


def _standing_out(sizes: Floats, most: int) -> Flags:
    """Up to `most` of the largest sizes, as far as they are over twice the median."""
    if not len(sizes):
        return np.zeros(0, np.bool_)
    places = [len(sizes) // 2, max(len(sizes) - most - 1, 0)]
    median, bar = np.partition(sizes, places)[places]
    return sizes > max(2 * median, bar)


def scales_of(degrees: Floats, unit: float, normalize: bool) -> Floats:
    """What each state's row and column are multiplied by. `unit` is one transition's weight."""
    if not normalize:
        return np.ones_like(degrees)
    total = degrees[:, 0].sum()
    prior = max(min(_PRIOR * unit / total, 1 / np.count_nonzero(degrees.any(axis=1))), 1e-15)
    return 1 / np.sqrt(degrees / total + prior)


class Scaled:
    """The counts over `total`, with rows and columns scaled: a matrix that is only multiplied."""

    def __init__(self, flows: Flows, scales: Floats, total: float, kind: Any = np.float64) -> None:
        from scipy.sparse import csr_array

        keys, weights = flows.pairs()
        sources, targets, states = keys >> SHIFT, (keys & LOW).astype(np.int32), len(scales)
        values = (weights / total * scales[:, 0][sources] * scales[:, 1][targets]).astype(kind)
        starts = np.searchsorted(sources, np.arange(states + 1)).astype(np.int32)
        self._sparse = csr_array((values, targets, starts), (states, states))
        self._left = (padded(flows.left, states) * scales[:, :1] * (flows.mass / total)).astype(
            kind
        )
        self._right = (padded(flows.right, states) * scales[:, 1:]).astype(kind)
        self._plan = flows.plan

    def times(self, block: Any) -> Any:
        return self._sparse @ block + self._left @ (self._right.T @ block)

    def leading(
        self, rounds: int, watched: int = 0, order: Ints | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Singular vectors and falling values, by subspace iteration from the old directions.

        It stops early once the first `watched` values stand still. The random directions
        are dealt to the states in `order`.
        """
        states, width = self._right.shape
        random = np.random.default_rng([self._plan.seed, self._sparse.nnz])
        probes = random.standard_normal((states, max(self._plan.rank - width, 0) + _PROBES))
        if order is not None:
            probes[order] = probes.copy()
        lengths = np.maximum(np.linalg.norm(self._right, axis=0), 1e-30)
        right = np.hstack(
            [self._right / lengths, probes / np.sqrt(states)], dtype=self._right.dtype
        )
        transposed, before = self._sparse.T, np.zeros(0)
        for _ in range(rounds):
            left = orthonormal(self.times(right))[0]
            right, values, turn = orthonormal(
                transposed @ left + self._right @ (self._left.T @ left)
            )
            now = values[:watched]
            if 0 < len(now) == len(before) and np.abs(now - before).max() <= 1e-9 * now[-1]:
                break
            before = now
        return left @ turn, values, right


def orthonormal(block: Any) -> tuple[Any, Floats, Any]:
    """The thin SVD of a tall block, by its Gram matrix, without the directions lost in rounding."""
    wide = block.astype(np.float64, copy=False)
    squares, turn = np.linalg.eigh(wide.T @ wide)
    kept = np.flatnonzero(squares > 1e-11 * squares.max(initial=1e-40))[::-1]
    values, turn = np.sqrt(squares[kept]), turn[:, kept]
    return block @ (turn / values).astype(block.dtype), values, turn.astype(block.dtype)


def pooled(replicas: Sequence[Flows], states: int) -> Flows:
    """The sum of the replicas' matrices, with nothing cut."""
    if len(replicas) == 1:
        return replicas[0]
    total = Flows(replicas[0].plan)
    for flows in replicas:
        total.absorb(flows, np.arange(states), states)
    return total
