"""A watched folder or glob. Each file is read once, when it has stopped growing."""

import time
from collections.abc import Iterator, Sequence

from streamgauge.pipelines import _storage
from streamgauge.pipelines._errors import Refusal, WrongCall
from streamgauge.pipelines._live._feed import NEVER, Clock, Delivery, Feed, State, now
from streamgauge.pipelines._read import _files, _objects, _survey
from streamgauge.pipelines._read._decode import Wanted, decode
from streamgauge.pipelines._read._source import Dialect, Reject, Split
from streamgauge.transforms._batch import SECOND

#: A file is taken to be whole once its size has stood for this long.
_STEADY = 2 * SECOND


class Folder(Feed):
    def __init__(
        self, patterns: Sequence[str], wanted: Wanted, dialect: Dialect, clock: Clock
    ) -> None:
        self._patterns = [_storage.absolute(pattern) for pattern in patterns]
        self._wanted, self._dialect, self._clock = wanted, dialect, clock

    def begin(self) -> list[State]:
        for pattern in self._patterns:
            if _storage.match(pattern):
                _survey.survey([pattern], self._wanted, self._dialect, {})
            elif not (
                set(pattern) & set("*?[") or _storage.is_remote(pattern) or _storage.exists(pattern)
            ):
                raise WrongCall(f"there is no folder {pattern} to watch")
        return [{"reader": "folder", "read": {}, "growing": {}, "newest": NEVER, "heard": now()}]

    def poll(self, state: State) -> Iterator[Delivery]:
        sizes = {path: n for p in self._patterns for path, n in _storage.match(p).items() if n}
        read = state["read"] = {path: size for path, size in state["read"].items() if path in sizes}
        growing = {}
        for path, size in sizes.items():
            if read.get(path) != size:
                before = state["growing"].get(path)
                growing[path] = before if before and before[0] == size else [size, now()]
        state["growing"], deadline = growing, time.monotonic() + 1
        for path in sorted(p for p, (_, since) in growing.items() if now() - since >= _STEADY):
            if time.monotonic() > deadline:
                return  # time stands still until the backlog is read, so files may be in any order
            size = growing.pop(path)[0]
            if path in read:
                yield self._refusal(
                    path, -size, "the file changed after it was read, and is not read again"
                )
            else:
                yield from self._read(path, size, state)
            read[path], state["heard"] = size, now()
        if state["newest"] != NEVER:
            heard = now() if growing else state["heard"]
            state["watermark"] = max(
                state["watermark"], self._clock.drifted(state["newest"], heard)
            )

    def _read(self, path: str, size: int, state: State) -> Iterator[Delivery]:
        try:
            found = _files.inspect(path, path, size, self._dialect, self._wanted.columns)
            for source in _survey.settle([found] if found else [], self._wanted):
                for chunk in _files.chunks(Split(source)):
                    decoded = decode(chunk, self._wanted, source.dialect)
                    assert decoded.batch.times is not None
                    state["newest"] = int(decoded.batch.times.max(initial=state["newest"]))
                    yield Delivery(path, chunk, decoded, state["watermark"])
        except Refusal as error:
            yield self._refusal(path, 0, str(error))

    def _refusal(self, path: str, position: int, reason: str) -> Delivery:
        """A fault of a whole file is one dead letter: failing the job would only repeat it."""
        fields = {name: name for name in self._wanted.columns}
        chunk = _objects.chunk_of([(position, Reject(position, reason, ""))], fields)
        return Delivery(path, chunk, decode(chunk, self._wanted, self._dialect), NEVER)
