"""`streamgauge measure`."""

import argparse

from streamgauge.pipelines import _flags, _oracle_flags, _subset_flags, _two_passes
from streamgauge.pipelines._errors import WrongCall, checking

SUMMARY = "heavy hitters, distinct count, entropy and norms, by key and window"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--item", type=_flags.columns, metavar="COL[,COL]", help="what is counted (required)")
    add("--weight", metavar="COL", help="each event's weight, which may be negative (1)")
    add(
        "--max-bytes",
        type=_flags.size,
        default=256 << 10,
        metavar="SIZE",
        help="of one sketch (256KiB)",
    )
    _flags.add_statistics(parser)
    _flags.add_job(parser)
    for extension in (_subset_flags, _oracle_flags, _two_passes):
        extension.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if not arguments.item and arguments.format != "lines":
        raise WrongCall("give --item, the column to count; or --format lines for one item a line")
    from streamgauge.pipelines._answers import statistics_of
    from streamgauge.pipelines._task import Task
    from streamgauge.sketches import UniversalSketch

    arguments.item = arguments.item or ("line",)
    with checking():
        sketch = UniversalSketch(arguments.max_bytes, arguments.seed)
        task = Task(
            sketch, {"items": arguments.item, "weights": arguments.weight}, statistics_of(arguments)
        )
    for extension in (_oracle_flags, _subset_flags):
        task = extension.adapt(arguments, task)
    _two_passes.run(arguments, task)
