"""The oracle flags of `measure`."""

from __future__ import annotations

import argparse
import dataclasses
import sys
from typing import TYPE_CHECKING, Any

from streamgauge.pipelines import _flags
from streamgauge.pipelines._errors import Refusal, WrongCall, printable

if TYPE_CHECKING:
    from streamgauge.pipelines._task import Task
    from streamgauge.sketches import Oracle, Profile

#: Of a prefix or an archive. Every stored sketch carries four bytes for each.
_MOST_LISTED = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("oracles, which predict the heavy items")
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--oracle",
        metavar="FILE",
        help="a list of items, one a line and heaviest first; or an earlier archive",
    )
    source.add_argument(
        "--oracle-prefix",
        type=_flags.count,
        metavar="N",
        help="take the heavy items of the input's first N events",
    )
    group.add_argument(
        "--oracle-learn",
        action="store_true",
        help="train a classifier on that archive or prefix, which also names items it never saw",
    )


def adapt(arguments: argparse.Namespace, task: Task) -> Task:
    """The task with an `OracleSketch` in place of its universal one, if the flags ask for that."""
    if arguments.oracle is None and arguments.oracle_prefix is None:
        if arguments.oracle_learn:
            raise WrongCall("--oracle-learn needs --oracle ARCHIVE or --oracle-prefix N")
        return task
    from streamgauge.sketches.moments._augmented import LEAST_BYTES, OracleSketch, room_for

    if arguments.max_bytes < LEAST_BYTES:
        raise WrongCall(f"an oracle needs --max-bytes of at least {LEAST_BYTES >> 10}KiB")
    oracle = _oracle(arguments, task, room_for(arguments.max_bytes))
    sketch = OracleSketch(oracle, arguments.max_bytes, arguments.seed)
    return dataclasses.replace(task, sketch=sketch)


def _oracle(arguments: argparse.Namespace, task: Task, room: int) -> Oracle:
    from streamgauge.pipelines import _storage
    from streamgauge.sketches import Oracle

    path = arguments.oracle
    if path is None:
        source, profile = "the prefix", _of_prefix(arguments, task)
    elif _storage.exists(f"{path}/manifest.json"):
        source, profile = path, _of_archive(path)
    else:
        return _of_list(path, room, arguments.oracle_learn)
    if not profile.top(1):
        raise Refusal(f"{source} has no heavy items to make an oracle from")
    size = min(room, _MOST_LISTED)
    if not arguments.oracle_learn:
        return Oracle.from_profile(profile, size)
    try:
        return Oracle.learn(profile, size // 2)  # half the room is for items yet to come
    except ImportError as error:
        raise Refusal(str(error)) from None


def _of_list(path: str, room: int, learn: bool) -> Oracle:
    from streamgauge.pipelines import _storage
    from streamgauge.sketches import Oracle

    try:
        oracle = Oracle._from_lines(_storage.read(path), path)
    except OSError:
        raise WrongCall(f"--oracle: {path!r} is neither a readable file nor an archive") from None
    except ValueError as error:
        raise WrongCall(f"--oracle: {error}") from None
    if learn:
        raise WrongCall(f"--oracle-learn needs counts, so an archive or a prefix; {path} is a list")
    if (oracle._listed or 0) > room:
        note = f"{path} lists {oracle._listed:,} items; --max-bytes has room for the first {room:,}"
        print(printable(note), file=sys.stderr)
    return oracle


def _of_prefix(arguments: argparse.Namespace, task: Task) -> Profile:
    from streamgauge.pipelines._task import scan
    from streamgauge.sketches import UniversalSketch

    if not arguments.oracle_prefix:
        raise WrongCall("--oracle-prefix must be at least 1")
    sketch = UniversalSketch()
    for batch in scan(arguments, task.sketch._inputs(), task.columns):
        wanted = arguments.oracle_prefix - sketch.events
        sketch.update_many(**{name: column[:wanted] for name, column in batch.inputs.items()})
        if sketch.events >= arguments.oracle_prefix:
            break
    return sketch.profile()


def _of_archive(path: str) -> Profile:
    """All keys and windows together. Windows may overlap, as only the order of sizes matters."""
    from streamgauge.pipelines._archive import Archive
    from streamgauge.sketches import Profile, UniversalSketch, from_bytes
    from streamgauge.sketches.windows._bracket import Bracket

    total: Any = None
    for record in Archive(path).records():
        sketch = from_bytes(record.sketch)
        sketch = sketch.inner if isinstance(sketch, Bracket) else sketch
        if total is not None:
            total.merge(sketch)
        elif hasattr(sketch, "profile") and isinstance(sketch.profile(), Profile):
            total = sketch
        else:
            raise WrongCall(f"--oracle: {path} is not an archive of streamgauge measure")
    return (UniversalSketch() if total is None else total).profile()
