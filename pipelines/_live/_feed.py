"""What a live source must do, and how its event time moves (docs/flink.md)."""

import abc
import dataclasses
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from streamgauge.pipelines._read._decode import Decoded
from streamgauge.pipelines._read._source import Chunk
from streamgauge.sketches._jit import Ints
from streamgauge.transforms._batch import SECOND

NEVER = -(2**62)  #: before every event
_SKEW = 300 * SECOND  # by which a producer's clock may be ahead
#: A reader's place in its input. It is JSON, and checkpointed with the job.
State = dict[str, Any]


class Delivery(NamedTuple):
    name: str  #: of the file or partition
    chunk: Chunk
    decoded: Decoded
    watermarks: Ints | int  #: as they stood before each row


def now() -> int:
    return int(time.time() * SECOND)


def _believed(times: Any) -> Ints:
    """A record from the future does not move time, or it would make all others late."""
    return np.where(times <= now() + _SKEW, times, NEVER)


def newest_of(times: Ints | None) -> int:
    return int(_believed(times).max(initial=NEVER))


@dataclasses.dataclass(frozen=True)
class Clock:
    disorder: int
    idle: int  #: 0 is never

    def behind(self, newest: int) -> int:
        """The watermark after an event."""
        return max(min(newest, now()) - self.disorder, NEVER)

    def before_each(self, watermark: int, times: Ints) -> Ints:
        """Record by record, so that a replay in other batches finds the same ones late."""
        newest = np.minimum(np.maximum.accumulate(_believed(times)), now())
        return np.maximum(np.append(NEVER, newest[:-1] - self.disorder), watermark)

    def is_idle(self, since: int) -> bool:
        return 0 < self.idle <= now() - since

    def drifted(self, newest: int, silent_since: int) -> int:
        """In a long silence, event time goes on from the newest event at the wall clock's pace."""
        drifting = newest != NEVER and self.is_idle(silent_since)
        return self.behind(newest + (now() - silent_since if drifting else 0))


class Feed(abc.ABC):
    @abc.abstractmethod
    def begin(self, resuming: bool = False) -> list[State]:
        """Check the input, and give the first state of each parallel reader."""

    @abc.abstractmethod
    def poll(self, state: State) -> Iterator[Delivery]:
        """Read for about a second, moving `state` and its entry `watermark` along."""

    def close(self) -> None:  # noqa: B027
        pass
