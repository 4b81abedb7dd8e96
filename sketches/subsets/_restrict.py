"""Any subset, chosen at query time: the part of a profile's sample that falls in it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamgauge.sketches._estimate import Estimate, clamp
from streamgauge.sketches._items import Items
from streamgauge.sketches._jit import Floats, Ints
from streamgauge.sketches.frequency import _statistics
from streamgauge.sketches.frequency._levels import Levels
from streamgauge.sketches.frequency._profile import Profile
from streamgauge.sketches.frequency._statistics import Statistic
from streamgauge.sketches.subsets._spec import Subset

#: A sample of fewer items says little about the shape of the counts that it stands for.
_FEW = 30


def subset(profile: Profile, spec: Any) -> Profile:
    """The profile of the items in a subset. `spec` is a `Subset`, or whatever makes one.

    An Lp norm is off by a small share of the whole stream's Lp norm, so a small subset gets a
    wide interval. For a subset that was declared in a `SubsetSketch`, distinct and L1 are off
    by a small share of their own value.

    >>> from streamgauge.sketches import UniversalSketch
    >>> sketch = UniversalSketch()
    >>> sketch.update_many(["/api/a", "/api/a", "/api/b", "/home"])
    >>> subset(sketch.profile(), "prefix:/api/").l1()
    Estimate(value=3.0, low=3.0, high=3.0)

    After Braverman, Krauthgamer and Yang, "Universal Streaming of Subset Norms".
    """
    if not isinstance(profile, Profile):
        raise TypeError(f"subset needs a sketch's profile(), not a {type(profile).__name__}")
    chosen = spec if isinstance(spec, Subset) else Subset(spec)
    if hasattr(profile, "_subset"):
        return profile._subset(chosen)
    return Restricted(profile, chosen)


class Restricted(Profile):
    """Asks the whole profile, so that whatever its window model adds to an interval stays."""

    def __init__(self, whole: Profile, chosen: Subset) -> None:
        self._whole, self._chosen = whole, chosen
        self._parts: dict[int, tuple[Levels, Levels]] = {}
        super().__init__(self._part(whole._levels), self._look_up, whole.events)

    @property
    def exact(self) -> bool:
        return self._whole.exact

    def _part(self, levels: Levels) -> Levels:
        if id(levels) not in self._parts:  # holding `levels` keeps its id its own
            rows = np.flatnonzero(self._chosen._holds(levels.items))
            self._parts[id(levels)] = levels, _restricted(levels, rows)
        return self._parts[id(levels)][1]

    def _look_up(self, items: Items) -> Floats:
        return np.where(self._chosen._holds(items)[:, None], self._whole._lookup(items), 0.0)

    def _estimate(self, statistic: Statistic) -> Estimate:
        return self._whole._estimate(lambda levels: estimate(statistic, self._part(levels)))


def estimate(statistic: Statistic, levels: Levels) -> Estimate:
    """A statistic of levels that may rest on a handful of sampled items."""
    result = statistic(levels)
    if statistic is _statistics.entropy and not levels.exact:
        most = math.log2(max(_statistics.distinct(levels).high, 1))
        if (levels.weights > 1).sum() < _FEW:
            result = Estimate(result.value, 0.0, most)
        return clamp(result, 0, most)
    return result


def _restricted(levels: Levels, rows: Ints) -> Levels:
    """What may lie unseen in the stream may all lie in the subset, so the blind spots stay."""
    columns = (levels.counts[rows], levels.weights[rows], levels.noise[rows])
    return Levels(levels.items[rows], *columns, levels.exact, levels.signed, levels.blind)
