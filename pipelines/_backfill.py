"""The pipeline over bounded input: splits, partial sketches, windows, an archive."""

import argparse
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import GlobalWindows

from streamgauge.pipelines import _progress, _runners
from streamgauge.pipelines._archive import TALLIES, Run, set_aside
from streamgauge.pipelines._errors import Refusal
from streamgauge.pipelines._read import _files, _survey
from streamgauge.pipelines._read._decode import Decoded, Wanted, decode
from streamgauge.pipelines._read._source import Source, Split
from streamgauge.pipelines._sink import WriteRecords
from streamgauge.pipelines._task import Recorder
from streamgauge.transforms._elements import NAMESPACE, Part
from streamgauge.transforms._follow import Backfill
from streamgauge.transforms._partials import Partials, Slot
from streamgauge.transforms._schedule import Schedule

#: By default a run fails past this share of bad rows, if they are ten or outnumber the used ones.
_BAD_SHARE, _FEW_BAD = 0.05, 10
_BYTES_A_THREAD = 4 << 20
_POSITION_BITS = 40


def tally_of(decoded: Decoded, late: int = 0) -> dict[str, int]:
    """Account for some rows, in Beam's counters too."""
    used, bad = decoded.batch.size - late, len(decoded.rejects)
    counts = (used + decoded.skipped + late + bad, used, decoded.skipped, late, bad)
    for name, count in zip(TALLIES, counts, strict=True):
        Metrics.counter(NAMESPACE, name).inc(count)
    return dict(zip(TALLIES, counts, strict=True))


class _SketchSplits(beam.DoFn):
    """Reads and sketches in one step, since Beam encodes samples of what passes between steps."""

    def __init__(self, wanted: Wanted, schedule: Schedule, run: Run) -> None:
        self._wanted, self._schedule, self._run = wanted, schedule, run

    def start_bundle(self) -> None:
        self._partials = Partials(self._schedule)

    def process(self, element: tuple[int, Split]) -> Iterator[Any]:
        number, split = element
        source = split.source
        tally: Counter[str] = Counter()
        for chunk in _files.chunks(split):
            decoded = decode(chunk, self._wanted, source.dialect)
            _survey.check_decided(decoded, source.name)
            batch = decoded.batch
            if batch.times is None and self._schedule.logs:  # the input's order stands for time
                batch = batch._replace(
                    times=np.asarray(decoded.positions) + (number << _POSITION_BITS)
                )
            self._run.write_set_aside("bad", source.name, decoded.rejects)
            yield from _parts(self._partials.add(batch))
            tally.update(counts := tally_of(decoded))
            _progress.advance(self._run.path, rows=counts["read"])
        _progress.advance(self._run.path, size=split.size)
        yield beam.pvalue.TaggedOutput("rows", dict(tally))

    def finish_bundle(self) -> Iterator[Any]:
        return _parts(self._partials.drain())


def _parts(parts: Iterable[tuple[Slot, bytes]]) -> Iterator[Any]:
    for (_, key, pane), blob in parts:
        yield GlobalWindows.windowed_value((key, (pane, blob)))


def _splits(element: tuple[int, Source]) -> Iterator[tuple[int, Split]]:
    return zip(itertools.repeat(element[0]), _files.splits(element[1]))


def _finish(group: tuple[int, Iterable[Any]], run: Run, most_bad: float | None) -> None:
    """Takes the names of the files and the tallies. Only this step makes the archive complete."""
    notes = list(group[1])
    rows = {name: sum(n.get(name, 0) for n in notes if isinstance(n, dict)) for name in TALLIES}
    _check_bad(rows, run, most_bad)
    run.publish(state="complete", rows=rows, files=sorted(n for n in notes if isinstance(n, str)))


def _check_bad(rows: Mapping[str, int], run: Run, most_bad: float | None) -> None:
    bad, share = rows["bad"], _BAD_SHARE if most_bad is None else most_bad
    if bad > share * rows["read"] and (
        most_bad is not None or bad >= _FEW_BAD or bad > rows["used"]
    ):
        row = next(set_aside(run.path, "bad"))
        raise Refusal(
            f"{bad:,} of {rows['read']:,} rows are bad, more than --max-bad {share:.4g}; "
            f"such as {row['file']}:{row['position']}: {row['reason']}: {row['record'][:200]}"
        )


def backfill(
    arguments: argparse.Namespace,
    sources: Sequence[Source],
    wanted: Wanted,
    recorder: Recorder,
    run: Run,
) -> None:
    schedule, size = recorder.schedule, sum(source.size for source in sources)
    with (
        _progress.shown(run.path, size if _runners.in_process(arguments) else None),
        _runners.pipeline(arguments, threads=1 + size // _BYTES_A_THREAD) as pipeline,
    ):
        sketching = beam.ParDo(_SketchSplits(wanted, schedule, run)).with_output_types(Part)
        parts, tallies = (
            pipeline
            | "Files"
            >> beam.Create(list(enumerate(sources)), reshuffle=not _runners.in_process(arguments))
            | "Splits" >> beam.FlatMap(_splits)
            | "Spread" >> beam.Reshuffle()
            | "Sketch" >> sketching.with_outputs("rows", main="parts")
        )
        start = pipeline | "Start" >> beam.Impulse()
        if schedule.step is None and not recorder.keyed:  # even no input has a result
            nothing = (b"", (0, schedule.part(b"", 0).to_bytes()))
            seed = start | "Empty" >> beam.Map(lambda _: nothing).with_output_types(Part)
            parts = (parts, seed) | "WithEmpty" >> beam.Flatten()
        names = (
            parts
            | "Backfill" >> Backfill(schedule, recorder)
            | "Write" >> beam.ParDo(WriteRecords(run))
        )
        notes = [
            found
            | f"Note{name}" >> beam.Map(lambda note: (0, note)).with_output_types(tuple[int, Any])
            for name, found in {"Start": start, "Files": names, "Rows": tallies}.items()
        ]
        _ = (
            notes
            | "Notes" >> beam.Flatten()
            | "Gather" >> beam.GroupByKey()
            | "Finish" >> beam.Map(_finish, run, arguments.max_bad)
        )
