"""Ask an archive questions that were not asked when it was written."""

import argparse
import datetime
import json
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from streamgauge.pipelines import _answers, _flags
from streamgauge.pipelines._errors import Refusal, WrongCall, checking
from streamgauge.pipelines._selection import (
    Path,
    Selection,
    Time,
    Total,
    open_archives,
    window_length,
)
from streamgauge.pipelines._tables import table_of
from streamgauge.sketches import UniversalSketch
from streamgauge.sketches.frequency._statistics import DEFAULT_NAMES

Period = str | float | datetime.timedelta | None


def query(
    archives: Path | Iterable[Path],
    *,
    key: Any = None,
    start: Time = None,
    end: Time = None,
    by: Period = None,
    merge_keys: bool = False,
    subset: Any = None,
    stats: Sequence[str] | None = None,
    top: int = 10,
) -> pa.Table:
    """`streamgauge query` as an Arrow table, sorted by key and start. It does not import Beam.

    A statistic `l2` gives the columns `l2`, `l2_low` and `l2_high`. What cannot be answered, and a
    damaged archive, raise ValueError.

    Args:
        archives: a folder, or several.
        key: one key, or a list of them. By default all. A key of several columns is a tuple.
        start, end: the range, as datetimes, ISO 8601 text or seconds since the epoch.
        by: each row's period, such as "1d", or "window" for those stored. By default the range.
        merge_keys: add the keys up to one.
        subset: only these items: a spec such as "prefix:/api/", or a predicate on an item's text.
        stats: the statistics' names. By default distinct, l1, l2 and entropy.
    """
    try:
        names = (stats,) if isinstance(stats, str) else tuple(stats or DEFAULT_NAMES)
        asked = _answers.Statistics(names, top)
        selection = Selection.of(open_archives(archives), key, start, end)
        found = answers(selection, by, merge_keys, subset, asked)
    except Refusal as error:
        raise ValueError(str(error)) from None
    return table_of(
        found, _answers.placed(None, None, None) | {"events": 0} | asked(UniversalSketch())
    )


def answers(
    selection: Selection, by: Period, merge_keys: bool, spec: Any, asked: _answers.Statistics
) -> list[dict[str, Any]]:
    if any(archive.manifest["command"] != "measure" for archive in selection.archives):
        if by not in (None, "window") or merge_keys or spec or asked.names != DEFAULT_NAMES:
            raise WrongCall(
                "only archives of `measure` take new questions; others give their results"
            )
        records = sorted((record for record, _ in selection.records()), key=lambda r: r.place)
        return [json.loads(record.result) for record in records]
    totals: Iterable[Total]
    as_stored = by == "window" or (by is None and not selection.disjoint)
    if as_stored and len(selection.archives) == 1 and not merge_keys:
        totals = selection.stored()
    else:
        totals = selection.added(
            window_length(selection.archives) if as_stored else _period(by), merge_keys
        )
    view, found = viewer(spec), []
    for total in totals:
        place = (total.key, total.start, total.end, total.position)
        fields = {"events": total.sketch.events, **asked.of(view(total.sketch))}
        found.append((_answers.order(*place), _answers.placed(*place) | fields))
    return [result for _, result in sorted(found, key=lambda entry: entry[0])]


def viewer(spec: Any) -> Any:
    """A function from a sketch to its profile, or to that of the subset."""
    if spec is None:
        return lambda sketch: sketch.profile()
    from streamgauge.sketches import Subset, subset

    with checking():
        chosen = spec if isinstance(spec, Subset) else Subset(spec)
    return lambda sketch: subset(sketch.profile(), chosen)


def _period(by: Period) -> int | None:
    if by is None:
        return None
    try:
        seconds = _flags.duration(by) if isinstance(by, str) else by
    except argparse.ArgumentTypeError as error:
        raise WrongCall(f"--by: {error}") from None
    seconds = seconds.total_seconds() if isinstance(seconds, datetime.timedelta) else seconds
    if not seconds >= 0.001:
        raise WrongCall(f"--by must be at least 1ms, not {by}")
    return round(seconds * 1_000_000)
