"""The window flags of every job, and the schedule that they stand for."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from streamgauge.pipelines._errors import WrongCall
from streamgauge.pipelines._flags import count, duration

if TYPE_CHECKING:
    from streamgauge.sketches import Sketch
    from streamgauge.transforms._schedule import Schedule


def _durations(text: str) -> tuple[float, ...]:
    return tuple(map(duration, text.split(",")))


def _step(text: str) -> int | float:
    """A bare number counts events, and is an int. A duration is a float of seconds."""
    return count(text) if text.replace("_", "").isdigit() else duration(text)


def add_window_flags(group: Any) -> None:
    add = group.add_argument
    add(
        "--window",
        type=_durations,
        metavar="TIME[,TIME]",
        help="a window's length, such as 1h, or several look-backs, such as 5m,1h,1d",
    )
    add(
        "--every",
        type=_step,
        metavar="STEP",
        help="give results at each such step: a time, or with --last also a number of events",
    )
    add("--last", type=count, metavar="N", help="a window of each key's last N events")
    add("--half-life", type=duration, metavar="TIME", help="an event's weight halves in this time")
    add("--decay-power", type=float, metavar="S", help="an event weighs (1 + its age in s)^-S")


def schedule_of(arguments: argparse.Namespace, sketch: Sketch, live: bool) -> Schedule:
    """A live job needs a schedule with a step."""
    from streamgauge.transforms._schedule import Cumulative, Tumbling, microseconds
    from streamgauge.transforms._sliding import Sliding

    models = ("window", "last", "half_life", "decay_power")
    given = [f"--{m.replace('_', '-')}" for m in models if getattr(arguments, m) is not None]
    if len(given) > 1:
        raise WrongCall(f"{given[0]} and {given[1]} are different kinds of window; give one")
    every = arguments.every
    if arguments.last is not None and not isinstance(every, float):
        return _counting(arguments, sketch, live)
    if isinstance(every, int):
        raise WrongCall(f"--every {every} counts events, and needs --last; a time is like {every}s")
    if not given and every is None:
        return Tumbling(sketch, None)
    if not arguments.time:
        flag = given[0] if given and arguments.last is None else "--every with a time"
        raise WrongCall(f"{flag} needs --time, the column with each event's time")
    step = None if every is None else microseconds("--every", every)
    if arguments.window:
        sizes = {microseconds("--window", size) for size in arguments.window}
        step = step or min(sizes)
        return Tumbling(sketch, step) if sizes == {step} else Sliding(sketch, list(sizes), step)
    if step is not None and not given:
        return Cumulative(sketch, step)
    if step is not None and arguments.last is not None:
        return _latest(arguments, sketch, step)
    return _decaying(arguments, sketch, step, live)


def _counting(arguments: argparse.Namespace, sketch: Sketch, live: bool) -> Schedule:
    from streamgauge.sketches._checks import whole
    from streamgauge.transforms._sliding import Counting

    last = whole("--last", arguments.last, 1, 2**53)
    every = None if arguments.every is None else whole("--every", arguments.every, 1, 2**53)
    if live and every is None:
        raise WrongCall("a live job with --last needs --every, to say when results are due")
    _refuse_lateness(arguments)
    return Counting(sketch, last, every, live, timed=bool(arguments.time))


def _latest(arguments: argparse.Namespace, sketch: Sketch, step: int) -> Schedule:
    from streamgauge.sketches._checks import whole
    from streamgauge.transforms._sliding import Latest

    _refuse_lateness(arguments)
    return Latest(sketch, whole("--last", arguments.last, 1, 2**53), step)


def _refuse_lateness(arguments: argparse.Namespace) -> None:
    if arguments.allowed_lateness:
        raise WrongCall("a late event would renumber the windows of --last; wait with --disorder")


def _decaying(
    arguments: argparse.Namespace, sketch: Sketch, step: int | None, live: bool
) -> Schedule:
    from streamgauge.sketches._checks import positive
    from streamgauge.transforms._decay import Decaying
    from streamgauge.transforms._schedule import microseconds

    if live and step is None:
        raise WrongCall("a live job with decay needs --every, to say when results are due")
    for name in getattr(arguments, "stat", None) or ():
        if name in ("distinct", "moment:0") or name.startswith("rarity:"):
            raise WrongCall(f"{name} has no meaning under decay; use --window or --last")
    if arguments.half_life is None:
        return Decaying(sketch, step, None, positive("--decay-power", arguments.decay_power))
    return Decaying(sketch, step, microseconds("--half-life", arguments.half_life), None)
