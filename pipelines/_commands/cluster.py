"""`streamgauge cluster`."""

import argparse
import functools
import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from streamgauge.pipelines import _flags
from streamgauge.pipelines._errors import Refusal, WrongCall, checking

SUMMARY = "k-median centres of points that are inserted and deleted"


def _coordinates(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers split by commas") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--point", type=_flags.columns, required=True, metavar="COL[,COL]", help="the coordinates")
    add("--k", type=_flags.count, required=True, help="how many centres")
    add("--weight", metavar="COL", help="each point's weight; -1 deletes a point (1)")
    corner: dict[str, Any] = {"type": _coordinates, "metavar": "X[,Y]"}
    add("--low", **corner, help="the least coordinates, or one for all (found by a first pass)")
    add("--high", **corner, help="the greatest; points outside are bad rows")
    add(
        "--resolution",
        type=float,
        metavar="STEP",
        help="coordinates are rounded to its multiples (about a millionth of the widest side)",
    )
    add("--max-bytes", type=_flags.size, metavar="SIZE", help="of a sketch (4MiB per 32 columns)")
    _flags.add_job(parser)


def run(arguments: argparse.Namespace) -> None:
    if (arguments.low is None) != (arguments.high is None):
        raise WrongCall("give both --low and --high, or neither")
    from streamgauge.pipelines._job import run_job
    from streamgauge.pipelines._task import Task, is_live
    from streamgauge.sketches import KMedianSketch

    live, given = is_live(arguments), arguments.low is not None
    if live and not given:
        raise WrongCall("a live input needs --low and --high, the bounds of its points")
    low, high, resolution = _given(arguments) if given else _discovered(arguments)
    with checking():
        sketch = KMedianSketch(
            arguments.k,
            low,
            high,
            resolution=resolution,
            max_bytes=arguments.max_bytes,
            seed=arguments.seed,
        )
    columns = {"points": arguments.point, "weights": arguments.weight}
    answer, refuse = functools.partial(_answer, live), functools.partial(_refuse, sketch)
    run_job(arguments, Task(sketch, columns, answer, refuse))
    if not given:
        low, high = (",".join(map(repr, corner)) for corner in (sketch.low, sketch.high))
        print(f"found --low {low} --high {high} --resolution {sketch.resolution}", file=sys.stderr)


def _given(arguments: argparse.Namespace) -> tuple[Any, Any, float | None]:
    axes, corners = len(arguments.point), []
    for flag, corner in (("--low", arguments.low), ("--high", arguments.high)):
        if len(corner) not in (1, axes):
            raise WrongCall(f"{flag} has {len(corner)} numbers for {axes} columns of --point")
        corners.append(corner * (axes // len(corner)))
    return corners[0], corners[1], arguments.resolution


def _discovered(arguments: argparse.Namespace) -> tuple[Any, Any, float | None]:
    """The box around the input, and a resolution that a few wild points do not make coarse."""
    import numpy as np

    from streamgauge.pipelines._task import scan
    from streamgauge.sketches._contract import Input
    from streamgauge.sketches.clustering._grid import LARGEST, default_resolution, finest_resolution

    corners, spreads = [], []
    kinds = {"points": Input.VECTOR, "weights": Input.NUMBER}
    for batch in scan(arguments, kinds, {"points": arguments.point, "weights": arguments.weight}):
        points = batch.inputs["points"]
        if len(points := points[np.abs(points).max(axis=1) <= LARGEST]):
            corners += [points.min(axis=0), points.max(axis=0)]
            some = points[:: 1 + len(points) // 1000]
            quartiles = np.quantile(some, [0.25, 0.75], axis=0, method="nearest")
            spreads.append((quartiles[1] - quartiles[0]).max())
    corners = corners or [np.zeros(len(arguments.point))]
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    spread = float(np.median(spreads or [0]))
    if arguments.resolution is not None or not spread:
        return low, high, arguments.resolution
    fine = float(f"1e{math.ceil(math.log10(max(spread / 10_000, finest_resolution(low, high))))}")
    if fine > spread / 10:
        raise Refusal(
            f"half of the points lie within {spread:.3g} of each other, but all reach from "
            f"{low.tolist()} to {high.tolist()}; give --low and --high to set the far ones aside, "
            f"or accept --resolution {fine}"
        )
    return low, high, min(fine, default_resolution(low, high))


def _refuse(sketch: Any, inputs: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    return list(sketch._refusals(**inputs).items())


def _answer(live: bool, sketch: Any) -> dict[str, Any]:
    from streamgauge.pipelines._answers import number
    from streamgauge.sketches import RecoveryError

    try:
        coreset = sketch.coreset()
        centers, weights, cost = sketch._cluster(coreset, sketch.k)
    except RecoveryError as error:
        if not live:
            raise Refusal(f"no clustering: {error}") from None
        # A live job that failed would only meet the same events again, and stop every other key.
        missing = dict.fromkeys(("centers", "weights", "cost"))
        return {"exact": False, "resolution": sketch.resolution, **missing, "error": str(error)}
    return {
        "exact": coreset.exact,
        "resolution": sketch.resolution,
        "centers": [list(map(number, center)) for center in centers],
        "weights": list(map(number, weights)),
        "cost": number(cost),
    }
