"""`streamgauge partition`."""

import argparse
import functools
from typing import Any

from streamgauge.pipelines import _flags
from streamgauge.pipelines._errors import WrongCall, checking

SUMMARY = "group a network's states by their transitions, and give the chain between the groups"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    columns: dict[str, Any] = {"type": _flags.columns, "metavar": "COL[,COL]"}
    add("--source", **columns, help="the state that a transition leaves")
    add("--target", **columns, help="the state that it reaches")
    add("--state", **columns, help="in place of those two: each key's rows are one walk")
    add("--groups", type=_flags.count, required=True, metavar="R", help="how many to form")
    add("--block", type=_flags.count, metavar="N", help="with --state: use every Nth step (1)")
    add("--weight", metavar="COL", help="each row's weight, which must not be negative (1)")
    add("--no-normalize", action="store_true", help="do not scale transitions by states' degrees")
    add(
        "--replicas",
        type=_flags.count,
        default=1,
        metavar="N",
        help="take the geometric median of this many independent factorisations (1)",
    )
    add(
        "--batch",
        type=_flags.count,
        default=8192,
        metavar="N",
        help="up to this many distinct transitions are held exactly (8192)",
    )
    add("--embedding", action="store_true", help="also give each state's share and embedding")
    _flags.add_job(parser)


def run(arguments: argparse.Namespace) -> None:
    source, target, state = arguments.source, arguments.target, arguments.state
    if (source or target) if state else not (source and target):
        raise WrongCall("give --source and --target for transitions, or --state alone for a walk")
    if not state and len(source) != len(target):
        raise WrongCall("--source and --target must name the same number of columns")
    if not state and arguments.block is not None:
        raise WrongCall("--block is for a walk, given by --state")
    from streamgauge.pipelines._job import run_job
    from streamgauge.pipelines._task import Task, unfit_weights
    from streamgauge.sketches import MarkovSketch, TrajectorySketch

    settings = {name: getattr(arguments, name) for name in ("groups", "replicas", "batch", "seed")}
    if arguments.block is not None:
        settings["block"] = arguments.block
    with checking():
        kind = TrajectorySketch if state else MarkovSketch
        sketch = kind(normalize=not arguments.no_normalize, **settings)
    columns = {"sources": source, "targets": target, "states": state, "weights": arguments.weight}
    answer = functools.partial(_answer, arguments.embedding)
    run_job(arguments, Task(sketch, columns, answer, unfit_weights))


def _answer(with_states: bool, sketch: Any) -> dict[str, Any]:
    found = sketch.partition()
    fields = {
        "exact": found.exact,
        "groups": found.groups,
        "transitions": found.transitions.tolist(),
        "shares": found.shares.tolist(),
    }
    if with_states:
        fields["stationary"] = dict(zip(found.states, found.stationary.tolist(), strict=True))
        fields["embedding"] = dict(zip(found.states, found.embedding.tolist(), strict=True))
    return fields
