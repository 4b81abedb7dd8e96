"""`streamgauge cascade`."""

import argparse
import functools
from typing import Any

from streamgauge.pipelines import _flags
from streamgauge.pipelines._errors import WrongCall, checking

SUMMARY = "the norm of the rows' norms, and the heaviest rows; --p 0 finds scanners"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    columns: dict[str, Any] = {"type": _flags.columns, "required": True, "metavar": "COL[,COL]"}
    add("--row", **columns, help="what names a row, such as a packet's source")
    add("--column", **columns, help="what names a column, such as its destination")
    add("--k", type=float, required=True, help="the exponent over rows")
    add("--p", type=float, required=True, help="the exponent within a row; 0 counts its columns")
    add("--weight", metavar="COL", help="each event's weight, which may be negative (1)")
    add("--top", type=_flags.count, default=10, metavar="N", help="rows to list (10)")
    add("--max-bytes", type=_flags.size, default=2 << 20, metavar="SIZE", help="of a sketch (2MiB)")
    _flags.add_job(parser)


def run(arguments: argparse.Namespace) -> None:
    from streamgauge.pipelines._job import run_job
    from streamgauge.pipelines._task import Task
    from streamgauge.sketches.moments._cascaded import CascadedSketch, exponents

    with checking():
        k, p = exponents(arguments.k, arguments.p)
        sketch = CascadedSketch(arguments.max_bytes, arguments.seed)
    if p == 0 and (arguments.half_life or arguments.decay_power):
        raise WrongCall(
            "--p 0 has no meaning under decay, where columns fade but never leave; "
            "use --window with --every"
        )
    columns = {"rows": arguments.row, "columns": arguments.column, "weights": arguments.weight}
    run_job(arguments, Task(sketch, columns, functools.partial(_answer, k, p, arguments.top)))


def _answer(k: float, p: float, listed: int, sketch: Any) -> dict[str, Any]:
    from streamgauge.pipelines._answers import interval
    from streamgauge.sketches._estimate import UndefinedStatistic

    norm, top = None, []
    try:
        top = [{"item": row.item, **interval(row.count)} for row in sketch.top(listed, p=p)]
        norm = interval(sketch.norm(k, p))
    except UndefinedStatistic:
        pass  # too large for a float: null, as in `measure`
    return {"exact": sketch.exact, "stats": {"cascaded": norm}, "top": top}
