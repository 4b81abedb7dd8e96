"""The live source: a splittable DoFn that reads a feed, and sketches what it reads at once."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Duration, Timestamp

from streamgauge.pipelines._archive import Run
from streamgauge.pipelines._backfill import tally_of
from streamgauge.pipelines._live._feed import NEVER, Delivery, Feed, State
from streamgauge.pipelines._read._decode import records
from streamgauge.transforms._batch import Batch
from streamgauge.transforms._partials import Partials, Slot
from streamgauge.transforms._schedule import Schedule

_VERSION = 1
_PAUSE = Duration(seconds=0.3)
#: The restriction that is left to a bundle which has handed on the rest.
_DONE = ""


def first_state(state: State) -> str:
    return json.dumps({"version": _VERSION, "watermark": NEVER, "rows": {}, **state})


class _Tracker(RestrictionTracker):
    """The restriction is a reader's whole state, as JSON. Claiming moves it on."""

    def __init__(self, state: str) -> None:
        self._state = state

    def current_restriction(self) -> str:
        return self._state

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=0, remaining=1)

    def try_claim(self, state: str) -> bool:
        if self._state != _DONE:
            self._state = state
        return self._state != _DONE

    def try_split(self, fraction_of_remainder: float) -> tuple[str, str] | None:
        if fraction_of_remainder or self._state == _DONE:
            return None
        rest, self._state = self._state, _DONE
        return _DONE, rest

    def check_done(self) -> bool:
        return True

    def is_bounded(self) -> bool:
        return False


class _Restrictions(beam.RestrictionProvider):
    def initial_restriction(self, element: str) -> str:
        return element

    def create_tracker(self, restriction: str) -> _Tracker:
        return _Tracker(restriction)

    def restriction_size(self, element: str, restriction: str) -> int:
        return 1

    def restriction_coder(self) -> Any:
        return beam.coders.StrUtf8Coder()


def _stamp(time: int) -> Timestamp:
    return Timestamp(micros=time // 1000 * 1000) if time > NEVER // 2 else MIN_TIMESTAMP


class ReadFeed(beam.DoFn):
    """Gives (key, (pane, bytes of a part)). Only a source knows the watermark, so it is here that
    late rows are set aside, while their text is still at hand."""

    def __init__(self, feed: Feed, schedule: Schedule, lateness: int, run: Run) -> None:
        self._feed, self._schedule, self._lateness, self._run = feed, schedule, lateness, run

    @beam.DoFn.unbounded_per_element()
    def process(
        self,
        element: str,
        tracker: Any = beam.DoFn.RestrictionParam(_Restrictions()),
        estimator: Any = beam.DoFn.WatermarkEstimatorParam(
            ManualWatermarkEstimator.default_provider()
        ),
    ) -> Iterator[Any]:
        if tracker.current_restriction() == _DONE:
            return
        state = json.loads(tracker.current_restriction())
        if state["version"] != _VERSION:
            raise ValueError("the job's state is from a later release; upgrade streamgauge")
        stamp, tally = _stamp(state["watermark"]), Counter(state["rows"])
        estimator.set_watermark(stamp)
        partials = Partials(self._schedule)
        parts: list[tuple[Slot, bytes]] = []
        for delivery in self._feed.poll(state):
            parts += partials.add(self._timely(delivery, tally))
        busy = dict(tally) != state["rows"]
        state["rows"] = tally
        if not tracker.try_claim(json.dumps(state)):
            return
        if busy:
            self._run.write_tally(state["reader"], tally)
        for (_, key, pane), blob in (*parts, *partials.drain()):
            yield beam.window.TimestampedValue((key, (pane, blob)), stamp)
        estimator.set_watermark(_stamp(state["watermark"]))
        tracker.defer_remainder(None if busy else _PAUSE)

    def teardown(self) -> None:
        self._feed.close()

    def _timely(self, delivery: Delivery, tally: Counter[str]) -> Batch:
        name, chunk, decoded, watermarks = delivery
        batch, step = decoded.batch, self._schedule.step
        assert batch.times is not None and step is not None
        late = (batch.times // step + 1) * step + self._lateness <= watermarks
        self._run.write_set_aside("bad", name, decoded.rejects)
        tally.update(tally_of(decoded, int(late.sum())))
        if not late.any():
            return batch
        positions = np.asarray(decoded.positions)[late]
        texts = records(chunk, np.searchsorted(np.asarray(chunk.positions), positions))
        reason = "its step of time ended longer ago than --allowed-lateness"
        self._run.write_set_aside(
            "late", name, [(p, reason, t) for p, t in zip(positions.tolist(), texts, strict=True)]
        )
        return batch.take(~late)
