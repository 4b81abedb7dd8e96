"""From raw columns to a batch of events, with every row accounted for."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamgauge.pipelines._errors import Refusal
from streamgauge.pipelines._read import _numbers, _times
from streamgauge.pipelines._read._source import LONGEST_ITEM, Chunk, Dialect, Reject
from streamgauge.sketches._contract import Input
from streamgauge.sketches._items import Items, joined
from streamgauge.sketches._jit import Flags, Ints
from streamgauge.transforms._batch import Batch

#: Given a batch's inputs, in which missing numbers are NaN: reasons, and the rows each refuses.
Refuse = Callable[[Mapping[str, Any]], Iterable[tuple[str, Flags]]]


class Decoded(NamedTuple):
    batch: Batch
    positions: Ints | range  #: of the batch's rows
    rejects: list[Reject]
    skipped: int  #: rows with no item, key or number


@dataclasses.dataclass(frozen=True)
class Wanted:
    """The columns that a job reads, and as what."""

    inputs: Mapping[str, tuple[Input, Sequence[str]]]
    key: Sequence[str] = ()
    time: str | None = None
    refuse: Refuse | None = None

    @property
    def texts(self) -> list[str]:
        own = [n for kind, names in self.inputs.values() if kind is Input.TEXT for n in names]
        return [*own, *self.key]

    @property
    def numbers(self) -> list[str]:
        return [n for kind, names in self.inputs.values() if kind is not Input.TEXT for n in names]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.texts, *self.numbers, *filter(None, [self.time])]))


def decode(chunk: Chunk, wanted: Wanted, dialect: Dialect) -> Decoded:
    faults: list[tuple[str, Flags]] = []
    absent: list[Flags] = []

    def texts(names: Sequence[str]) -> Items:
        columns = [_single(chunk, name, "an item") for name in names]
        for name, column in zip(names, columns, strict=True):
            faults.extend(
                (f"{name} {reason}", rows) for reason, rows in _text_faults(column, dialect)
            )
        items = Items.of(joined(columns))
        if items.valid is not None:
            absent.append(~items.valid)
        return items

    def numbers(name: str) -> Any:
        try:
            _single(chunk, name, "a number")
            values, wrong = _numbers.read(
                chunk.written(name), dialect.decimal, chunk.numbers.get(name)
            )
        except pa.ArrowNotImplementedError:
            raise Refusal(
                f"the column {name} holds {chunk.columns[name].type}, not numbers"
            ) from None
        faults.extend((f"{name} {reason}", rows) for reason, rows in wrong)
        absent.append(np.isnan(values))
        return values

    inputs: dict[str, Any] = {}
    for argument, (kind, names) in wanted.inputs.items():
        if kind is Input.VECTOR:
            inputs[argument] = np.column_stack([numbers(name) for name in names])
        else:
            inputs[argument] = texts(names) if kind is Input.TEXT else numbers(names[0])
    keys, times = texts(wanted.key) if wanted.key else None, None
    absent = [rows for rows in absent if rows.any()]
    skipped = np.logical_or.reduce(absent) if absent else np.zeros(len(chunk.positions), np.bool_)
    if wanted.refuse:
        empty = np.logical_and.reduce([_numbers.flags(c.is_null()) for c in chunk.columns.values()])
        faults += [(reason, rows & ~empty) for reason, rows in wanted.refuse(inputs)]
    if wanted.time:
        column = _single(chunk, wanted.time, "a time")
        try:
            times, wrong = _times.read(column, dialect.time_format, dialect.timezone)
        except pa.ArrowNotImplementedError:
            raise Refusal(f"the column {wanted.time} holds {column.type}, not times") from None
        faults += [(f"{wanted.time} {reason}", rows & ~skipped) for reason, rows in wrong]
    return _sift(chunk, Batch(inputs, keys, times), faults, skipped)


def _sift(chunk: Chunk, batch: Batch, faults: list[tuple[str, Flags]], skipped: Flags) -> Decoded:
    rejects, bad = list(chunk.rejects), np.zeros(len(skipped), np.bool_)
    for reason, rows in faults:
        fresh = np.flatnonzero(rows & ~bad)
        bad[fresh] = True
        for row, record in zip(fresh.tolist(), records(chunk, fresh), strict=True):
            rejects.append(Reject(int(chunk.positions[row]), reason, record))
    positions, out = chunk.positions, bad | skipped
    if out.any():
        batch, positions = batch.take(~out), np.asarray(positions)[~out]
    for items in (batch.keys, *batch.inputs.values()):
        if isinstance(items, Items):
            items.valid = None
    return Decoded(batch, positions, rejects, int(np.count_nonzero(skipped & ~bad)) + chunk.blank)


def records(chunk: Chunk, rows: Ints) -> list[str]:
    """Some rows' wanted cells, as JSON."""

    def cells(column: pa.Array) -> list[Any]:
        column = column.take(rows)
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_temporal(column.type):
            column = column.cast(pa.string())
        if not _numbers.is_text(column):
            return [None if cell is None else str(cell) for cell in column.to_pylist()]
        raw = column.cast(pa.large_binary()).to_pylist()
        return [
            cell if cell is None else cell[:200].decode(errors="backslashreplace") for cell in raw
        ]

    table = zip(*map(cells, chunk.columns.values()), strict=True)
    return [
        json.dumps(dict(zip(chunk.columns, row, strict=True)), ensure_ascii=False) for row in table
    ]


def _single(chunk: Chunk, name: str, what: str) -> pa.Array:
    column = chunk.columns[name]
    if pa.types.is_nested(column.type):
        raise Refusal(f"the column {name} holds {column.type}, and {what} must be one value")
    return column


def _text_faults(column: pa.Array, dialect: Dialect) -> Iterable[tuple[str, Flags]]:
    if pa.types.is_dictionary(column.type):
        for reason, rows in _text_faults(column.dictionary, dialect):
            yield reason, _numbers.flags(pa.array(rows).take(column.indices))
    elif _numbers.is_text(column) and len(column):
        data = column.buffers()[2]
        if (
            data
            and data.size > LONGEST_ITEM
            and (pc.max(pc.binary_length(column)).as_py() or 0) > LONGEST_ITEM
        ):
            long = _numbers.flags(pc.greater(pc.binary_length(column), LONGEST_ITEM))
            yield f"is longer than {LONGEST_ITEM >> 10} KiB", long
        if dialect.encoding and (foreign := not_utf8(column)) is not None:
            yield "is not UTF-8 (give --encoding)", foreign


def not_utf8(column: pa.Array) -> Flags | None:
    data = column.buffers()[2]
    if not data or np.frombuffer(data, np.uint8).max() < 128:
        return None
    raw = column.cast(pa.large_binary())
    try:
        raw.cast(pa.large_string())
    except pa.ArrowInvalid:
        cells = raw.fill_null(b"").to_pylist()
        return np.array(
            [not c.isascii() and c.decode(errors="ignore").encode() != c for c in cells]
        )
    return None
