"""`streamgauge query`."""

import argparse

from streamgauge.pipelines import _flags

SUMMARY = "any statistic from archives, over any keys and time range"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_selection(parser)
    add = parser.add_argument
    add(
        "--by",
        metavar="TIME",
        help="a result for each period, such as 1d, or each stored 'window' (one for the range)",
    )
    add("--merge-keys", action="store_true", help="add the keys up to one")
    add(
        "--subset",
        metavar="SPEC",
        help="only the items of prefix:, cidr:, range:, regex:, in: or set:",
    )
    _flags.add_statistics(parser)
    _flags.add_printing(parser)


def run(arguments: argparse.Namespace) -> None:
    from streamgauge.pipelines import _answers, _query, _show
    from streamgauge.pipelines._errors import checking
    from streamgauge.pipelines._selection import Selection, open_archives

    with checking():
        asked = _answers.statistics_of(arguments)
    selection = Selection.of(
        open_archives(arguments.archive), arguments.key, arguments.start, arguments.end
    )
    found = _query.answers(selection, arguments.by, arguments.merge_keys, arguments.subset, asked)
    _show.present([_answers.line(result) for result in found], arguments)
