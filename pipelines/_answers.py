"""Results as JSON: a window's place, and what a profile says about it."""

import argparse
import dataclasses
import datetime
import functools
import json
from collections.abc import Sequence
from typing import Any

from streamgauge.sketches import Estimate, Profile
from streamgauge.sketches._estimate import UndefinedStatistic
from streamgauge.sketches.frequency import _statistics

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_ENCODER = json.JSONEncoder(allow_nan=False, check_circular=False)


def number(value: float) -> float | int | None:
    """Whole numbers lose their point. JSON has no infinity, so an open end is null."""
    value = float(value)
    if value.is_integer() and abs(value) < 1e16:
        return int(value)
    return value if abs(value) < float("inf") else None


def interval(estimate: Estimate) -> dict[str, Any]:
    value, low, high = estimate
    shown = number(value)
    if low == high == value:
        return {"value": shown, "low": shown, "high": shown}
    return {"value": shown, "low": number(low), "high": number(high)}


@functools.lru_cache(maxsize=4096)
def moment(time: int | None) -> str | None:
    """Microseconds since the epoch in ISO 8601."""
    if time is None:
        return None
    time = min(max(time, -62_135_596_800_000_000), 253_402_300_799_000_000)
    return (EPOCH + datetime.timedelta(microseconds=time)).isoformat().replace("+00:00", "Z")


def placed(
    key: str | None, start: int | None, end: int | None, position: int | None = None
) -> dict[str, Any]:
    counted = {} if position is None else {"position": position}
    return {"key": key, "start": moment(start), "end": moment(end), **counted}


def order(
    key: str | None, start: int | None, end: int | None, position: int | None
) -> tuple[Any, ...]:
    """What identifies a window, in the order of output."""
    return key or "", (end if start is None else start) or 0, end or 0, position or 0


def line(result: dict[str, Any]) -> str:
    return _ENCODER.encode(result)


@dataclasses.dataclass(frozen=True)
class Statistics:
    """The answer of `measure` and `query`, for any sketch with a profile."""

    names: Sequence[str] = _statistics.DEFAULT_NAMES
    top: int = 10

    def __post_init__(self) -> None:
        for name in self.names:
            _statistics.named(name)

    def __call__(self, sketch: Any) -> dict[str, Any]:
        return self.of(sketch.profile())

    def of(self, profile: Profile) -> dict[str, Any]:
        stats: dict[str, Any] = {}
        for name in self.names:
            try:
                stats[name] = interval(profile.stat(name))
            except UndefinedStatistic:
                stats[name] = None
        top = [{"item": hitter.item, **interval(hitter.count)} for hitter in profile.top(self.top)]
        return {"exact": profile.exact, "stats": stats, "top": top}


def statistics_of(arguments: argparse.Namespace) -> Statistics:
    return Statistics(
        tuple(dict.fromkeys(arguments.stat or _statistics.DEFAULT_NAMES)), arguments.top
    )
