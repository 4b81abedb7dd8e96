"""`streamgauge report`."""

import argparse

from streamgauge.pipelines import _flags

SUMMARY = "one self-contained HTML page from archives"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _flags.add_selection(parser)
    parser.add_argument("--output", required=True, metavar="FILE.html", help="the page to write")


def run(arguments: argparse.Namespace) -> None:
    from streamgauge.pipelines import _storage
    from streamgauge.pipelines._errors import WrongCall, printable
    from streamgauge.pipelines._report._page import page
    from streamgauge.pipelines._selection import Selection, open_archives

    if not arguments.output.lower().endswith((".html", ".htm")):
        raise WrongCall("--output must end in .html")
    selections = [
        Selection.of([archive], arguments.key, arguments.start, arguments.end)
        for archive in open_archives(arguments.archive)
    ]
    _storage.write(arguments.output, page(selections).encode())
    print(f"The report is {printable(arguments.output)}")
