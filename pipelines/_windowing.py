"""The window flags of every job, and the schedule that they stand for."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from streamgauge.pipelines._errors import WrongCall
from streamgauge.pipelines._flags import duration

if TYPE_CHECKING:
    from streamgauge.sketches import Sketch
    from streamgauge.transforms._schedule import Schedule


def add_window_flags(group: Any) -> None:
    add = group.add_argument
    add("--window", type=duration, metavar="TIME", help="a window's length, such as 1h")
    add("--every", type=duration, metavar="TIME", help="give results at each such step")


def schedule_of(arguments: argparse.Namespace, sketch: Sketch, live: bool) -> Schedule:
    """A live job needs a schedule with a step."""
    from streamgauge.transforms._schedule import Cumulative, Tumbling, microseconds

    window, every = arguments.window, arguments.every
    if window is None and every is None:
        return Tumbling(sketch, None)
    if not arguments.time:
        raise WrongCall("--window and --every need --time, the column with each event's time")
    if window is None:
        return Cumulative(sketch, microseconds("--every", every))
    if every not in (None, window):
        raise WrongCall("--every must equal --window")
    return Tumbling(sketch, microseconds("--window", window))
