"""Named sketches in a bag of state, which can only be added to, read whole or cleared."""

import functools
from collections.abc import Iterator, MutableMapping
from typing import Any

from streamgauge.sketches import Sketch, from_bytes

_ENTRY_BYTES = 16  # beside its blob


class Journal:
    """Named bytes. A change appends (name, bytes), and a removal (name, no bytes). The bag is read
    when first needed, and rewritten once half of it is stale."""

    def __init__(self, bag: Any) -> None:
        self._bag, self._stored = bag, 0
        self._changes: dict[str, bytes] = {}

    @functools.cached_property
    def _live(self) -> dict[str, bytes]:
        entries = list(self._bag.read())
        self._stored = _size(entries)
        return {name: blob for name, blob in dict(entries).items() if blob}

    def names(self, prefix: str = "") -> list[str]:
        return [name[len(prefix) :] for name in self._live if name.startswith(prefix)]

    def __contains__(self, name: str) -> bool:
        return name in self._live

    def get(self, name: str) -> bytes:
        return self._live[name]

    def put(self, name: str, blob: bytes) -> None:
        self._live[name] = self._changes[name] = blob

    def remove(self, name: str) -> None:
        del self._live[name]
        self._changes[name] = b""

    def save(self) -> None:
        """Write what has changed since the last save."""
        entries, self._changes = list(self._changes.items()), {}
        if entries and self._stored + _size(entries) > 2 * _size(self._live.items()):
            self._bag.clear()
            entries, self._stored = list(self._live.items()), 0
        self._stored += _size(entries)
        for entry in entries:
            self._bag.add(entry)


def _size(entries: Any) -> int:
    return sum(_ENTRY_BYTES + len(blob) for _, blob in entries)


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
