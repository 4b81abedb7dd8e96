"""Named sketches in a bag of state, which can only be added to, read whole or cleared."""

from collections.abc import Iterator, MutableMapping
from typing import Any

from streamgauge.sketches import Sketch, from_bytes


class Journal:
    """Named bytes. A change appends (serial, bytes); the bag is rewritten once half is stale.

    `index` is JSON that the owner stores: the serial and size of each live name, the next serial,
    and the bytes in the bag.
    """

    def __init__(self, bag: Any, index: dict[str, Any]) -> None:
        self._bag, self._index = bag, index
        self._live: dict[str, list[int]] = index.setdefault("live", {})
        self._blobs: dict[int, bytes] = {}

    def names(self, prefix: str = "") -> list[str]:
        return [name[len(prefix) :] for name in self._live if name.startswith(prefix)]

    def __contains__(self, name: str) -> bool:
        return name in self._live

    def get(self, name: str) -> bytes:
        serial = self._live[name][0]
        if serial not in self._blobs:
            self._blobs.update(self._bag.read())
        return self._blobs[serial]

    def put(self, name: str, blob: bytes) -> None:
        serial = self._index.get("next", 0)
        self._index["next"] = serial + 1
        self._live[name], self._blobs[serial] = [serial, len(blob)], blob

    def remove(self, name: str) -> None:
        del self._live[name]

    def save(self) -> None:
        """Write what has changed since the last save."""
        saved, stored = self._index.get("saved", 0), self._index.get("bytes", 0)
        changed = [name for name, (serial, _) in self._live.items() if serial >= saved]
        stored += sum(self._live[name][1] for name in changed)
        needed = sum(size for _, size in self._live.values())
        rewrite = stored > 2 * needed
        entries = [(self._live[n][0], self.get(n)) for n in (self._live if rewrite else changed)]
        if rewrite:
            self._bag.clear()
        for entry in entries:
            self._bag.add(entry)
        self._index.update(saved=self._index.get("next", 0), bytes=needed if rewrite else stored)


class StoredBlocks(MutableMapping[str, Sketch]):
    """The sketches under a prefix of a journal, decoded when first asked for."""

    def __init__(self, journal: Journal, prefix: str) -> None:
        self._journal, self._prefix = journal, prefix
        self._decoded: dict[str, Sketch] = {}

    def __getitem__(self, name: str) -> Sketch:
        if name not in self._decoded:
            self._decoded[name] = from_bytes(self._journal.get(self._prefix + name))
        return self._decoded[name]

    def __setitem__(self, name: str, sketch: Sketch) -> None:
        self._journal.put(self._prefix + name, sketch.to_bytes())
        self._decoded[name] = sketch

    def __delitem__(self, name: str) -> None:
        self._journal.remove(self._prefix + name)
        self._decoded.pop(name, None)

    def __contains__(self, name: object) -> bool:
        return f"{self._prefix}{name}" in self._journal

    def __iter__(self) -> Iterator[str]:
        return iter(self._journal.names(self._prefix))

    def __len__(self) -> int:
        return len(self._journal.names(self._prefix))

    def become(self, other: "StoredBlocks") -> None:
        for name in list(self):
            del self[name]
        for name in other:
            self._journal.put(self._prefix + name, other._journal.get(other._prefix + name))
