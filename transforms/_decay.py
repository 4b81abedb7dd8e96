"""Streams whose events count less as they age."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from streamgauge.sketches import Sketch
from streamgauge.sketches._event_log import EventLog
from streamgauge.sketches.windows._decay import DecayedSketch
from streamgauge.transforms._batch import SECOND, Batch
from streamgauge.transforms._elements import Fields, or_default
from streamgauge.transforms._models import Bracketing, load, store
from streamgauge.transforms._schedule import Blocks, Duration, Window, microseconds
from streamgauge.transforms._stepped import Stepped

#: A silent key gives results until its last event weighs less than this, for at most so many steps.
_FADED, _MOST_ECHO = 0.01, 1000
#: The half-lives after which a `DecayedSketch` would itself have dropped an event.
_LIFE = 64


class Decaying(Bracketing):
    """A key's decayed events at the end of each step. Without a step, at its newest event."""

    def __init__(
        self, sketch: Sketch, step: int | None, half_life: int | None, power: float | None
    ) -> None:
        super().__init__(sketch)
        self._half_life, self._power = half_life and half_life / SECOND, power
        self._blank = DecayedSketch(self._half_life, power, sketch=self.sketch)
        self.step, self.lifetime = step, None
        if step is not None:
            if half_life:
                fading = -math.log2(_FADED) * half_life
                self.lifetime = math.ceil(_LIFE * half_life / step)
            else:
                fading = math.expm1(min(-math.log(_FADED) / (power or 1), 100)) * SECOND
            self.echo = min(int(fading / step), _MOST_ECHO)

    def part(self, key: bytes, pane: int) -> Sketch:
        return EventLog() if self.logs else self._blank.empty()

    def fill(self, part: Sketch, batch: Batch) -> None:
        if self.logs:
            super().fill(part, batch)
        else:
            assert batch.times is not None
            part.update_many(**batch.inputs, times=batch.times / SECOND)

    def advance(self, blocks: Blocks, pane: int, part: Any) -> Iterable[Window]:
        if isinstance(part, EventLog):
            (times, inputs), part = part.ordered(), self._blank.empty()
            if len(times):
                part.update_many(**inputs, times=times / SECOND)
        if self.step is None:
            end = round(part._store.newest * SECOND) if part.events else None
            return [Window(None, end, part.bracket())]
        total = load(blocks, self._blank)
        if part is not None:
            total.merge(part)
            store(blocks, total)
        end = (pane + 1) * self.step
        return [Window(None, end, total.bracket(max(end / SECOND, total._store.newest)))]

    def settings(self) -> dict[str, Any]:
        every = self.step and self.step / SECOND
        decay = {"half_life": self._half_life} if self._half_life else {"power": self._power}
        return {"kind": "decaying", **decay, "every": every}


class Decay(Stepped):
    """A reading of each key's decayed events, at each multiple of `every` seconds.

    An event of age a seconds weighs 2 ** (-a / half_life), or (1 + a) ** -power. A reading's
    sketch is a bracket (docs/windows.md), which is read as the sketch itself is.

    A silent key gives readings until its last event weighs under 1%, for at most 1,000 steps. Its
    state is cleared after 64 half-lives; under a power it is kept, as those weights never vanish.
    """

    def __init__(
        self,
        every: Duration,
        sketch: Sketch | None = None,
        *,
        half_life: Duration | None = None,
        power: float | None = None,
        key: Fields | bool | None = None,
        time: str | None = None,
        allowed_lateness: Duration = 0,
        **columns: Fields | None,
    ) -> None:
        if (half_life is None) == (power is None):
            raise ValueError("give one of half_life and power")
        life = None if half_life is None else microseconds("half_life", half_life)
        schedule = Decaying(or_default(sketch), microseconds("every", every), life, power)
        super().__init__(schedule, key, time, allowed_lateness, columns)
