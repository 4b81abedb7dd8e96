"""Pick stored windows by key and time, and add up those that may be added. No Beam here."""

import dataclasses
import datetime
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from streamgauge.pipelines._answers import EPOCH, moment
from streamgauge.pipelines._archive import Archive, Record
from streamgauge.pipelines._errors import Refusal, WrongCall
from streamgauge.pipelines._read import _time_text
from streamgauge.sketches import SketchFormatError, from_bytes
from streamgauge.sketches._text import text_of

Path = str | os.PathLike[str]
Time = str | float | datetime.datetime | datetime.date | None


def open_archives(names: Path | Iterable[Path]) -> list[Archive]:
    """Each run once, however often it is named or was copied."""
    listed = [names] if isinstance(names, str | os.PathLike) else list(names)
    if not listed:
        raise WrongCall("name at least one archive")
    archives = (Archive(os.fspath(name)) for name in listed)
    return list({archive.manifest["run"]: archive for archive in archives}.values())


def instant(time: Time) -> int | None:
    """Microseconds since the epoch, from seconds or a date. Without a zone it is UTC."""
    if isinstance(time, str):
        try:
            time = (
                float(time)
                if time.lstrip("-").replace(".", "", 1).isdigit()
                else _time_text.parse(time, None)
            )
        except ValueError:
            raise WrongCall(
                f"{time!r} is not a time, such as 2026-01-31 or 2026-01-31T09:00Z"
            ) from None
    if time is None or not isinstance(time, datetime.date):
        if time is not None and not abs(time) < 1e11:
            raise WrongCall(f"{time:.0f} is too large for seconds since the epoch")
        return None if time is None else round(time * 1_000_000)
    if not isinstance(time, datetime.datetime):
        time = datetime.datetime.combine(time, datetime.time())
    aware = time if time.tzinfo else time.replace(tzinfo=datetime.UTC)
    return (aware - EPOCH) // datetime.timedelta(microseconds=1)


def sketch_of(record: Record, archive: Archive) -> Any:
    try:
        return from_bytes(record.sketch)
    except SketchFormatError as error:
        raise Refusal(f"{archive.name}, at {moment(record.end)}: {error}") from None


@dataclasses.dataclass
class Total:
    key: str | None
    start: int | None
    end: int | None
    sketch: Any
    position: int | None = None


@dataclasses.dataclass(frozen=True)
class Selection:
    archives: Sequence[Archive]
    keys: frozenset[str] | None = None
    start: int | None = None
    end: int | None = None

    @classmethod
    def of(cls, archives: Sequence[Archive], keys: Any, start: Time, end: Time) -> "Selection":
        if keys is not None:
            texts = (
                text_of(key) or b"" for key in (keys if isinstance(keys, list | set) else [keys])
            )
            keys = frozenset(text.decode(errors="backslashreplace") for text in texts)
        return cls(archives, keys, instant(start), instant(end))

    def __post_init__(self) -> None:
        bounds = [time for time in (self.start, self.end) if time is not None]
        if len(bounds) == 2 and bounds[0] >= bounds[1]:
            raise WrongCall(f"the range from {moment(bounds[0])} to {moment(bounds[1])} is empty")
        for archive in self.archives:
            if self.keys is not None and not archive.manifest["key"]:
                raise WrongCall(f"{archive.name} was written without --key")
            if bounds and archive.manifest["windows"]["kind"] == "whole":
                raise WrongCall(f"{archive.name} was written without --window, and has no times")
            length = _length(archive)
            for time in bounds:
                if length and time % length:
                    before = time - time % length
                    raise WrongCall(
                        f"{moment(time)} cuts a window of {archive.name}; "
                        f"choose {moment(before)} or {moment(before + length)}"
                    )

    @property
    def disjoint(self) -> bool:
        return all(archive.manifest["windows"]["disjoint"] for archive in self.archives)

    def records(self) -> Iterator[tuple[Record, Archive]]:
        """Windows that end after the start, and no later than the end."""
        unseen = set(self.keys or ())
        for archive in self.archives:
            for record in archive.records(self.start, self.end):
                if self.keys is not None and record.key not in self.keys:
                    continue
                unseen.discard(record.key or "")
                if record.end is None and (self.start, self.end) != (None, None):
                    raise WrongCall(f"the windows of {archive.name} have no times")
                after = self.start is None or (record.end or 0) > self.start
                if after and (self.end is None or (record.end or 0) <= self.end):
                    yield record, archive
        if unseen:
            warnings.warn(f"no window has the key {min(unseen)!r}", stacklevel=2)

    def stored(self) -> Iterator[Total]:
        for record, archive in self.records():
            yield Total(
                record.key, record.start, record.end, sketch_of(record, archive), record.position
            )

    def added(self, by: int | None, merge_keys: bool) -> Iterable[Total]:
        """A total for each key, or for all, in each period of `by` microseconds or the range."""
        for archive in self.archives:
            windows, length = archive.manifest["windows"], _length(archive)
            if not windows["disjoint"]:
                raise WrongCall(
                    f"the windows of {archive.name} overlap ({json.dumps(windows['kind'])}), so "
                    "they cannot be added up; query it alone, or measure with --window alone"
                )
            if by and (not length or by % length):
                stored = f"{length / 1e6:g} s" if length else "the whole input"
                raise WrongCall(
                    f"--by must be a multiple of the windows of {archive.name}: {stored}"
                )
            mine, first = (_measured(a) for a in (archive, self.archives[0]))
            if mine != first:  # columns may have other names in another source, so this is no error
                warnings.warn(
                    f"adding {archive.name} ({mine}) to {self.archives[0].name} ({first})",
                    stacklevel=2,
                )
        totals: dict[tuple[str | None, int], Total] = {}
        for record, archive in self.records():
            key, period = None if merge_keys else record.key, (record.start or 0) // by if by else 0
            sketch = sketch_of(record, archive)
            total = totals.setdefault((key, period), Total(key, record.start, record.end, sketch))
            if total.sketch is not sketch:
                _add(total, record, sketch, archive)
        for (_, period), total in totals.items():
            if by:
                total.start, total.end = period * by, (period + 1) * by
            if self.start is not None:
                total.start = max(self.start, period * by) if by else self.start
            if self.end is not None:
                total.end = min(self.end, (period + 1) * by) if by else self.end
        return totals.values()


def _measured(archive: Archive) -> str:
    columns = {**archive.manifest["columns"], "key": archive.manifest["key"]}
    return "; ".join(
        f"{name}: {','.join(names)}" for name, names in columns.items() if names
    ).lower()


def _add(total: Total, record: Record, sketch: Any, archive: Archive) -> None:
    try:
        total.sketch.merge(sketch)
    except (ValueError, TypeError) as error:
        raise Refusal(f"{archive.name}: {error}") from None
    if total.start is None or total.end is None or record.start is None or record.end is None:
        total.start = total.end = None
    else:
        total.start, total.end = min(total.start, record.start), max(total.end, record.end)


def window_length(archives: Sequence[Archive]) -> int | None:
    """The longest of the archives' tumbling windows."""
    return max(_length(archive) for archive in archives) or None


def _length(archive: Archive) -> int:
    windows = archive.manifest["windows"]
    return round(windows["window"] * 1e6) if windows["kind"] == "tumbling" else 0
