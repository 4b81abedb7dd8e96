"""`streamgauge compare`."""

import argparse

from streamgauge.pipelines import _flags
from streamgauge.pipelines._errors import WrongCall, checking

SUMMARY = "how two ranges, keys or archives differ, and the items that changed most"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_selection(parser)
    add = parser.add_argument_group(
        "the second selection, where it is not as the first"
    ).add_argument
    add("--vs", nargs="+", metavar="ARCHIVE")
    add("--vs-key", action="append", metavar="KEY")
    add("--vs-from", metavar="TIME")
    add("--vs-to", metavar="TIME")
    _flags.add_statistics(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> None:
    span = (arguments.vs_from, arguments.vs_to)
    if not (arguments.vs or arguments.vs_key or any(span)):
        raise WrongCall(
            "say what to compare with: --vs-from and --vs-to, --vs-key, or --vs ARCHIVE"
        )
    from streamgauge.pipelines import _answers, _comparison, _show
    from streamgauge.pipelines._selection import Selection, open_archives

    arguments.stat = arguments.stat or ["distinct", "l1", "l2"]
    with checking():
        asked = _answers.statistics_of(arguments)
    own = (arguments.start, arguments.end)
    first = Selection.of(open_archives(arguments.archive), arguments.key, *own)
    others = open_archives(arguments.vs or arguments.archive)
    second = Selection.of(others, arguments.vs_key or arguments.key, *(span if any(span) else own))
    found = _comparison.compare(first, second, asked)
    if arguments.json:
        print(_answers.line(found))
        return
    sides = [[side, *found[side].values()] for side in ("first", "second")]
    changes = [[e["item"], e["first"], e["second"], *_show.ends(e)] for e in found["top"]]
    _show.print_tables(
        [["", *found["first"]], *sides],
        [
            ["statistic", "value", "95% interval"],
            ["Jaccard similarity", *_show.ends(found["jaccard"])],
            *([f"{name} of the change", *_show.ends(e)] for name, e in found["stats"].items()),
        ],
        [["item", "first", "second", "change", "95% interval"], *changes],
    )
