"""`streamgauge plan`."""

import argparse
import json
import os
import pkgutil
import sys
from typing import Any

from streamgauge.pipelines import _flags, _subset_flags
from streamgauge.pipelines._errors import WrongCall, checking, printable

SUMMARY = "the size that an error needs, or the error that a size buys"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--items", type=_flags.count, metavar="N", help="distinct items in one key and window")
    add("--stat", action="append", metavar="NAME", help="as for measure; may be repeated")
    add(
        "--function",
        action="append",
        default=[],
        metavar="MODULE:NAME",
        help="a Python function g of a count, to be summed over the items; the module is imported",
    )
    goal = parser.add_mutually_exclusive_group().add_argument
    goal("--error", type=_flags._share, metavar="SHARE", help="the error wanted, such as 2%%")
    goal("--max-bytes", type=_flags.size, metavar="SIZE", help="of one sketch (256KiB)")
    add("--skewed", action="store_true", help="counts fall at least as fast as 1 / rank")
    add(
        "--largest",
        type=_flags.count,
        default=100_000,
        metavar="COUNT",
        help="the largest count at which to examine a function (100000)",
    )
    add("--json", action="store_true", help="print one JSON object a line")
    _subset_flags.add_family(parser.add_argument_group("a family of subsets, as for measure"))


def run(arguments: argparse.Namespace) -> None:
    from streamgauge.pipelines._show import print_tables

    sketch = _subset_flags.declared(arguments)
    if arguments.items is None and (sketch is None or arguments.stat or arguments.function):
        raise WrongCall("give --items, the number of distinct items in one key and window")
    plans = [] if arguments.items is None else _plans(arguments)
    families = []
    if sketch is not None:
        size = {"dimension": sketch.dimension, "sample": sketch._most_items(arguments.items)}
        families.append({"family": arguments.declare, **size})
    if arguments.json:
        sys.stdout.writelines(f"{json.dumps(result)}\n" for result in plans + families)
        return
    if plans:
        header = ["statistic", "--max-bytes", "error", "modulus"]
        print_tables([header, *map(_row, plans)])
    for family in families:
        print_tables([["heavy-hitter dimension", "items kept, at most"], list(family.values())[1:]])
    for result in plans:
        for warning in result["warnings"]:
            print(printable(f"warning: {result['statistic']}: {warning}"))


def _plans(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    from streamgauge.sketches.frequency._plan import plan
    from streamgauge.sketches.frequency._statistics import DEFAULT_NAMES

    names = arguments.stat or ([] if arguments.function else DEFAULT_NAMES)
    asked = {name: name for name in names} | {name: _function(name) for name in arguments.function}
    options = {
        name: getattr(arguments, name) for name in ("error", "max_bytes", "skewed", "largest")
    }
    with checking():
        plans = {name: plan(what, arguments.items, **options) for name, what in asked.items()}
    return [{"statistic": name, **found._asdict()} for name, found in plans.items()]


def _function(name: str) -> Any:
    sys.path.append(os.getcwd())
    try:
        function = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise WrongCall(f"--function {name}: {error}") from error
    finally:
        sys.path.remove(os.getcwd())
    if not callable(function):
        raise WrongCall(f"--function {name} is not a function; write MODULE:NAME")
    return function


def _row(result: dict[str, Any]) -> list[Any]:
    size, error = result["max_bytes"], result["error"]
    shown = "exact" if not error else "100% or more" if error == 1 else f"{100 * error:.3g}%"
    budget = size if size % 1024 else f"{size // 1024}KiB"
    return [result["statistic"], str(budget), shown, round(result["modulus"], 1)]
