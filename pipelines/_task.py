"""What a command asks of a job: a sketch, the columns that feed it, and its answer."""

import argparse
import dataclasses
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from streamgauge.pipelines import _answers, _storage
from streamgauge.pipelines._archive import Record
from streamgauge.pipelines._errors import WrongCall
from streamgauge.pipelines._read import _survey
from streamgauge.pipelines._read._decode import Refuse, Wanted
from streamgauge.pipelines._read._source import Dialect, Source
from streamgauge.sketches import Sketch
from streamgauge.sketches._contract import Input
from streamgauge.transforms._batch import Batch
from streamgauge.transforms._elements import label
from streamgauge.transforms._schedule import Answer, Schedule, Window

#: The columns for each argument of `update_many`. One that is None or empty is left out.
Columns = Mapping[str, str | Sequence[str] | None]


@dataclasses.dataclass(frozen=True)
class Task:
    sketch: Sketch
    columns: Columns
    answer: Answer  #: the JSON fields for a window's sketch
    refuse: Refuse | None = None  #: sends rows to the dead letters

    def wanted(self, arguments: argparse.Namespace) -> Wanted:
        return wanted(arguments, self.sketch._inputs(), self.columns, self.refuse)

    def about(self, arguments: argparse.Namespace, schedule: Schedule) -> dict[str, Any]:
        """The job's description in its archive."""
        inputs = self.wanted(arguments).inputs
        return {
            "command": arguments.command,
            "columns": {name: list(names) for name, (_, names) in inputs.items()},
            "key": list(arguments.key),
            "time": arguments.time,
            "stats": getattr(arguments, "stat", None),
            "windows": {**schedule.settings(), "disjoint": schedule.disjoint},
            "sketch": {
                "family": self.sketch._FAMILY,
                **{n: str(v)[:200] for n, v in self.sketch._settings().items()},
            },
            **({"note": arguments.note} if "note" in arguments else {}),
        }


@dataclasses.dataclass(frozen=True)
class Recorder:
    """Turns a key's window into the record that is stored."""

    schedule: Schedule
    answer: Answer
    keyed: bool
    with_sketch: bool = True

    def __call__(self, key: bytes, window: Window) -> Record:
        place = (label(key) if self.keyed else None, window.start, window.end, window.position)
        fields = {"events": window.sketch.events, **self.schedule.answer(window, self.answer)}
        blob = window.sketch.to_bytes() if self.with_sketch else b""
        return Record(
            *place, fields["events"], _answers.line(_answers.placed(*place) | fields), blob
        )


def wanted(
    arguments: argparse.Namespace,
    kinds: Mapping[str, Input],
    columns: Columns,
    refuse: Refuse | None = None,
) -> Wanted:
    inputs = {
        name: (kinds[name], (names,) if isinstance(names, str) else tuple(names))
        for name, names in columns.items()
        if names
    }
    return Wanted(inputs, arguments.key, arguments.time, refuse)


def unfit_weights(inputs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A `refuse` for sketches that take no deletions."""
    if "weights" in inputs:
        weights = inputs["weights"]
        yield "the weight is negative or beyond 1e80", (weights < 0) | (weights > 1e80)


def is_live(arguments: argparse.Namespace) -> bool:
    return arguments.watch or any(name.startswith("kafka://") for name in arguments.input)


def dialect_of(arguments: argparse.Namespace) -> Dialect:
    return Dialect(
        format=arguments.format,
        encoding=arguments.encoding,
        delimiter=arguments.delimiter,
        header=not arguments.no_header,
        quotes=not arguments.no_quotes,
        decimal={"point": ".", "comma": ",", None: None}[arguments.decimal],
        time_format=arguments.time_format,
        timezone=arguments.timezone,
    )


def scratch(arguments: argparse.Namespace) -> str:
    """A folder that is removed when the command ends."""
    folder = tempfile.TemporaryDirectory(prefix="streamgauge-", ignore_cleanup_errors=True)
    return str(arguments.cleanup.enter_context(folder))


def sources(arguments: argparse.Namespace, columns: Wanted) -> list[Source]:
    """The input's files, checked. Standard input and pipes are first copied to files."""
    if "spooled" not in arguments:
        arguments.spooled = {}
        for place, name in enumerate(arguments.input):
            if name == "-" or (not _storage.is_remote(name) and Path(name).is_fifo()):
                arguments.input[place] = path = f"{scratch(arguments)}/input"
                arguments.spooled[path] = "standard input" if name == "-" else name
                with open(path, "wb") as copy:
                    if name == "-":
                        shutil.copyfileobj(sys.stdin.buffer, copy)
                    else:
                        with open(name, "rb") as pipe:
                            shutil.copyfileobj(pipe, copy)
    return _survey.survey(arguments.input, columns, dialect_of(arguments), arguments.spooled)


def scan(
    arguments: argparse.Namespace, kinds: Mapping[str, Input], columns: Columns
) -> Iterator[Batch]:
    """The usable rows, in order and in this process: to find bounds, or learn from a prefix."""
    if is_live(arguments):
        raise WrongCall("a live input cannot be read ahead of its job")
    needed = wanted(arguments, kinds, columns)
    return (decoded.batch for decoded in _survey.scan(sources(arguments, needed), needed))
