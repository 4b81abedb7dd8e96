"""The subset flags of `measure`."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from streamgauge.pipelines._errors import WrongCall, checking

if TYPE_CHECKING:
    from streamgauge.pipelines._answers import Statistics
    from streamgauge.pipelines._task import Task
    from streamgauge.sketches import Subset, SubsetSketch
    from streamgauge.transforms._schedule import Answer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("subsets")
    group.add_argument(
        "--subset",
        metavar="SPEC",
        help="give results for these items only; the archive keeps all: prefix:TEXT, "
        "cidr:NETWORK, range:LOW:HIGH, regex:PATTERN, in:FILE or set:NAME",
    )
    add_family(group)


def add_family(group: Any) -> None:
    add = group.add_argument
    add(
        "--declare",
        action="append",
        metavar="FAMILY",
        help="keep distinct and l1 of these subsets accurate however small they are; may be "
        "repeated: [NAME=]SPEC, blocks:NETWORK:LENGTH or intervals:LOW:HIGH:LEAST",
    )
    add("--epsilon", type=float, metavar="SHARE", help="a declared subset's relative error (0.05)")
    add("--for-all", action="store_true", help="for all declared subsets at once")
    add("--entrywise", type=float, metavar="P", help="also for lp:P, if no item comes twice")


def declared(arguments: argparse.Namespace, **universal: Any) -> SubsetSketch | None:
    """The sketch that the family's flags ask for, if they ask for one."""
    given = {name: getattr(arguments, name) for name in ("epsilon", "for_all", "entrywise")}
    given = {
        name: value for name, value in given.items() if value is not None and value is not False
    }
    if not arguments.declare:
        if given:
            raise WrongCall(f"--{next(iter(given)).replace('_', '-')} needs --declare")
        return None
    from streamgauge.sketches import SubsetSketch

    with checking():
        return SubsetSketch(arguments.declare, **given, **universal)


def adapt(arguments: argparse.Namespace, task: Task) -> Task:
    from streamgauge.pipelines._answers import statistics_of
    from streamgauge.pipelines._task import is_live
    from streamgauge.sketches import UniversalSketch

    sketch = declared(arguments, max_bytes=arguments.max_bytes, seed=arguments.seed)
    if arguments.subset is not None:
        from streamgauge.sketches import Subset, subset

        with checking():
            chosen = Subset(arguments.subset)
            subset((sketch or UniversalSketch()).profile(), chosen)  # is each set:NAME declared?
        task = dataclasses.replace(task, answer=_OfSubset(statistics_of(arguments), chosen))
    if sketch is None:
        return task
    if not isinstance(task.sketch, UniversalSketch):
        raise WrongCall("--declare does not go with an oracle")
    _refuse_forgetting(arguments)
    # A backfill stops at a deletion. A live job would meet it again at each restart.
    refuse = _deletions if is_live(arguments) else task.refuse
    return dataclasses.replace(task, sketch=sketch, answer=_Declared(task.answer), refuse=refuse)


def _refuse_forgetting(arguments: argparse.Namespace) -> None:
    from streamgauge.sketches.subsets._declared import IMPOSSIBLE

    hopping = arguments.window and len({*arguments.window, arguments.every} - {None}) > 1
    if hopping or arguments.last is not None:
        raise WrongCall(f"--declare: {IMPOSSIBLE.format('a sliding window')} (--subset)")
    if arguments.half_life is not None or arguments.decay_power is not None:
        raise WrongCall("--declare does not go with decay; --subset alone does")


def _deletions(inputs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    if "weights" in inputs:
        yield "a declared family cannot take a negative weight", inputs["weights"] < 0


@dataclasses.dataclass(frozen=True)
class _OfSubset:
    statistics: Statistics
    chosen: Subset

    def __call__(self, sketch: Any) -> dict[str, Any]:
        from streamgauge.sketches import subset

        return self.statistics.of(subset(sketch.profile(), self.chosen))


@dataclasses.dataclass(frozen=True)
class _Declared:
    answer: Answer

    def __call__(self, sketch: SubsetSketch) -> dict[str, Any]:
        return {**self.answer(sketch), "dimension": sketch.dimension}
