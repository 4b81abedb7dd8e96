"""Archives: a manifest, and a run's folder of Avro results (docs/format.md). No Beam here."""

from __future__ import annotations

import dataclasses
import hashlib
import io
import json
import re
import threading
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import fastavro

from streamgauge.pipelines import _storage
from streamgauge.pipelines._answers import order
from streamgauge.pipelines._errors import Refusal, WrongCall

FORMAT = 1
TALLIES = ("read", "used", "skipped", "late", "bad")
_MANIFEST = "manifest.json"
_FILE_BYTES = 4 << 20
RUN_NAME = r"run-[0-9a-f]{12}"
_RESULTS = re.compile(r"(all_all|-?\d+_-?\d+)_[0-9a-f]{16}\.avro")
#: A worker's thread outlives a Ctrl-C, and may publish a run just as the main thread abandons it.
_ENDING = threading.Lock()
_ABANDONED: set[str] = set()
_SCHEMA = fastavro.parse_schema(
    {
        "type": "record",
        "name": "streamgauge.Result",
        "fields": [
            {"name": "key", "type": ["null", "string"]},
            {"name": "start", "type": ["null", "long"]},
            {"name": "end", "type": ["null", "long"]},
            {"name": "position", "type": ["null", "long"]},
            {"name": "events", "type": "long"},
            {"name": "result", "type": "string"},
            {"name": "sketch", "type": "bytes"},
        ],
    }
)


class Record(NamedTuple):
    key: str | None
    start: int | None  #: microseconds since the epoch
    end: int | None
    position: int | None
    events: int
    result: str  #: the JSON line
    sketch: bytes

    @property
    def place(self) -> tuple[Any, ...]:
        return order(self.key, self.start, self.end, self.position)


def _digest(data: bytes | memoryview) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@dataclasses.dataclass(frozen=True)
class Run:
    """Where one job writes. A file's name follows from its content, so a replay does no harm."""

    folder: str
    manifest: Mapping[str, Any]

    @classmethod
    def begin(cls, folder: str, about: Mapping[str, Any], overwrite: bool) -> Run:
        folder = _storage.absolute(folder)
        if _storage.exists(path := f"{folder}/{_MANIFEST}"):
            if not re.match(rb'\s*($|\{\s*"format": \d+,\s*"run")', _storage.read(path)):
                raise WrongCall(f"{path} is not streamgauge's; choose another --output")
            if not overwrite:
                raise WrongCall(f"{folder} holds an archive; give --overwrite to replace it")
        if (
            not _storage.is_remote(folder)
            and _storage.exists(folder)
            and not _storage.exists(f"{folder}/.")
        ):
            raise WrongCall(f"{folder} is a file, not a folder for an archive")
        return cls(folder, {"format": FORMAT, "run": f"run-{uuid.uuid4().hex[:12]}", **about})

    @classmethod
    def resume(cls, folder: str, about: Mapping[str, Any], overwrite: bool) -> Run:
        archive = Archive(folder)
        if overwrite or not archive.live:
            raise WrongCall("--resume needs the archive of a live job, and no --overwrite")
        for name, value in json.loads(json.dumps(about)).items():
            if (stored := archive.manifest.get(name)) != value:
                raise WrongCall(f"{folder} was written with the {name} {stored}, not {value}")
        return cls(archive.folder, archive.manifest)

    @property
    def path(self) -> str:
        return f"{self.folder}/{self.manifest['run']}"

    def write_results(self, records: list[Record]) -> Iterator[str]:
        """Write files that each cover a short time, and give their names."""
        records.sort(key=lambda record: (record.end or 0, record.place))
        first = size = 0
        for after, record in enumerate(records, 1):
            size += len(record.sketch) + len(record.result)
            if size >= _FILE_BYTES or after == len(records):
                yield self._write_file(records[first:after])
                first, size = after, 0

    def _write_file(self, records: Sequence[Record]) -> str:
        stream = io.BytesIO()
        rows = (record._asdict() for record in records)
        fastavro.writer(
            stream, _SCHEMA, rows, sync_marker=b"streamgauge-sync", sync_interval=1 << 18
        )
        starts = [record.end if record.start is None else record.start for record in records]
        ends = [record.end for record in records]
        span = "all_all" if None in ends else f"{min(starts)}_{max(ends)}"  # type: ignore[type-var]
        name = f"{span}_{_digest(stream.getbuffer())}.avro"
        _storage.write(f"{self.path}/results/{name}", stream.getbuffer())
        return name

    def write_set_aside(self, kind: str, file: str, rows: Iterable[tuple[int, str, str]]) -> None:
        """Rows that are `bad` or `late`, each as its position, the reason and the record."""
        fields = ("file", "position", "reason", "record")
        lines = (json.dumps(dict(zip(fields, (file, *row), strict=True))) for row in sorted(rows))
        if data := "".join(f"{line}\n" for line in lines).encode():
            _storage.write(f"{self.path}/{kind}/{_digest(data)}.jsonl", data)

    def write_tally(self, reader: str, tally: Mapping[str, int]) -> None:
        """A live reader's counts since the job first began, in place of its earlier ones."""
        name = _digest(reader.encode())
        _storage.write(
            f"{self.path}/rows/{name}.json", json.dumps({"reader": reader, **tally}).encode()
        )

    def publish(self, **state: Any) -> None:
        """Make this run the archive's, in one step; then remove the run that it replaces."""
        text = json.dumps({**self.manifest, **state}, indent=1)
        with _ENDING:
            if self.path in _ABANDONED:
                raise Refusal(f"{self.path} was abandoned")
            earlier = self._current()
            _storage.write(f"{self.folder}/{_MANIFEST}", text.encode())
            if earlier and earlier != self.manifest["run"]:
                _storage.remove_folder(f"{self.folder}/{earlier}")

    def abandon(self) -> None:
        """Remove a run unless it is the archive's. No other process may be left to publish it."""
        with _ENDING:
            if self._current() != self.manifest["run"]:
                _ABANDONED.add(self.path)
                _storage.remove_folder(self.path)

    def _current(self) -> str | None:
        try:
            return str(Archive(self.folder).manifest["run"])
        except Refusal:
            return None


class Archive:
    def __init__(self, folder: str) -> None:
        self.name, self.folder = folder, _storage.absolute(folder)
        path = f"{self.folder}/{_MANIFEST}"
        if not _storage.exists(path):
            raise WrongCall(
                f"{folder} is not an archive, or its job did not finish: no {_MANIFEST}"
            )
        try:
            self.manifest: dict[str, Any] = json.loads(_storage.read(path))
            if self.manifest["format"] != FORMAT:
                raise Refusal(f"{folder} is from a later release; upgrade streamgauge")
            self.live: bool = self.manifest["state"] == "live"
            fields, windows = self.manifest, self.manifest["windows"]
            names = [] if self.live else fields["files"]
            if not (
                re.fullmatch(RUN_NAME, fields["run"])
                and len(set(filter(_RESULTS.fullmatch, names))) == len(names)
                and {"command", "columns", "key"} <= set(fields)
                and {"kind", "disjoint"} <= set(windows)
            ):
                raise ValueError
        except (ValueError, KeyError, TypeError, RecursionError):
            raise Refusal(f"{path} is cut or damaged") from None
        self._path = f"{self.folder}/{self.manifest['run']}"

    def records(self, start: int | None = None, end: int | None = None) -> Iterator[Record]:
        """The last word on each window in the files that touch this time range.

        Files are read in order of time, and a window is given once no later file can repeat it.
        """
        waiting: dict[tuple[Any, ...], Record] = {}
        for first, name in self._files(start, end):
            for place in [p for p, r in waiting.items() if self.live and (r.end or first) < first]:
                yield waiting.pop(place)
            for record in self.read_file(name):
                if not self.live:
                    yield record
                elif record.place not in waiting or record.events > waiting[record.place].events:
                    waiting[record.place] = record
        yield from waiting.values()

    def file_names(self) -> list[str]:
        if not self.live:
            return list(self.manifest["files"])
        names = (path.rpartition("/")[2] for path in _storage.match(f"{self._path}/results"))
        return list(filter(_RESULTS.fullmatch, names))

    def _files(self, start: int | None, end: int | None) -> list[tuple[int, str]]:
        if end is not None and not self.manifest["windows"]["disjoint"]:
            end += 1  # a window without a start is filed under its end
        files = []
        for name in self.file_names():
            parts = name.split("_")
            if parts[0] == "all":
                files.append((0, name))
            elif (start is None or int(parts[1]) > start) and (end is None or int(parts[0]) < end):
                files.append((int(parts[0]), name))
        return sorted(files)

    def read_file(self, name: str) -> list[Record]:
        path = f"{self._path}/results/{name}"
        try:
            data = _storage.read(path)
            if name.endswith(f"_{_digest(data)}.avro"):
                return [Record(**row) for row in fastavro.reader(io.BytesIO(data))]  # type: ignore[arg-type]
        except OSError:
            raise Refusal(f"{path} is missing or cannot be read") from None
        raise Refusal(f"{path} is cut or damaged")

    def tally(self) -> dict[str, int]:
        if not self.live:
            return dict(self.manifest["rows"])
        total: Counter[str] = Counter()
        for path in _storage.match(f"{self._path}/rows"):
            counts = json.loads(_storage.read(path))
            total.update({name: counts.get(name, 0) for name in TALLIES})
        return {name: total[name] for name in TALLIES}

    def set_aside(self, kind: str) -> Iterator[dict[str, Any]]:
        return set_aside(self._path, kind)

    def place_of(self, kind: str) -> str:
        return f"{self.name.rstrip('/')}/{self.manifest['run']}/{kind}"


def set_aside(run: str, kind: str) -> Iterator[dict[str, Any]]:
    """A run's `bad` or `late` rows, each once."""
    seen = set()
    for path in _storage.match(f"{run}/{kind}"):
        try:
            rows = [json.loads(line) for line in _storage.read(path).splitlines()]
        except ValueError:
            raise Refusal(f"{path} is cut or damaged") from None
        for row in rows:
            if (row["file"], row["position"]) not in seen:
                seen.add((row["file"], row["position"]))
                yield row
