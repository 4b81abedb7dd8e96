"""`streamgauge boxes`."""

import argparse
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from streamgauge.pipelines import _flags
from streamgauge.pipelines._errors import WrongCall, checking

SUMMARY = "moments of a grid on which each event adds to every cell of a box"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    columns: dict[str, Any] = {"type": _flags.columns, "required": True, "metavar": "COL[,COL]"}
    add("--low", **columns, help="a box's first cell: whole numbers on one to three axes")
    add("--high", **columns, help="its last cell, which is included")
    add("--weight", metavar="COL", help="what a box adds to each cell, which may be negative (1)")
    add(
        "--stat",
        action="append",
        metavar="NAME",
        help="a statistic; may be repeated: distinct (cells covered), l1, l2 (the default three), "
        "lp:P, moment:P",
    )
    add("--max-bytes", type=_flags.size, default=2 << 20, metavar="SIZE", help="of a sketch (2MiB)")
    _flags.add_job(parser)


def run(arguments: argparse.Namespace) -> None:
    axes = len(arguments.low)
    if axes != len(arguments.high) or axes > 3:
        raise WrongCall(
            "--low and --high must name the same number of columns, from 1 to 3, "
            f"not {axes} and {len(arguments.high)}"
        )
    from streamgauge.pipelines._job import run_job
    from streamgauge.pipelines._task import Task
    from streamgauge.sketches.moments._boxes import BoxSketch, statistic

    decayed = arguments.half_life or arguments.decay_power
    defaults = ("l1", "l2") if decayed else ("distinct", "l1", "l2")
    names = tuple(dict.fromkeys(arguments.stat or defaults))
    with checking():
        sketch = BoxSketch(axes, arguments.max_bytes, arguments.seed)
        for name in names:
            statistic(name)
    columns = {"lows": arguments.low, "highs": arguments.high, "weights": arguments.weight}
    run_job(arguments, Task(sketch, columns, functools.partial(_answer, names), _refuse))


def _answer(names: Sequence[str], sketch: Any) -> dict[str, Any]:
    from streamgauge.pipelines._answers import interval
    from streamgauge.sketches._estimate import UndefinedStatistic

    stats: dict[str, Any] = {}
    for name in names:
        try:
            stats[name] = interval(sketch.stat(name))
        except UndefinedStatistic:
            stats[name] = None
    return {"exact": sketch.exact, "stats": stats}


def _refuse(inputs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    from streamgauge.sketches.moments._boxes import off_grid

    lows, highs = inputs["lows"], inputs["highs"]
    wrong = (off_grid(lows) | off_grid(highs)).any(axis=1)
    yield "an end of the box is not a whole number below 2**53 in size", wrong
    yield "the box's low end is past its high end", (lows > highs).any(axis=1)
