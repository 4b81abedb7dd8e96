"""One key's state in a live job (docs/format.md). Nothing here knows of Beam.

Parts wait in their panes until the watermark passes. The `settled` model has taken the panes that
can no longer change. With allowed lateness a second model, `ahead`, runs up to the watermark and
gives the results; a late part resets it to the settled one, and the open panes are run again.
"""

import json
from collections.abc import Iterator
from typing import Any

from streamgauge.sketches import Sketch, from_bytes
from streamgauge.transforms._combine import merged
from streamgauge.transforms._journal import Journal, StoredBlocks
from streamgauge.transforms._schedule import Model, Schedule, Window

_VERSION = 1


class Stream:
    def __init__(
        self, schedule: Schedule, lateness: int, ledger: Any, panes: Any, blocks: Any
    ) -> None:
        """`ledger` is a cell of bytes; `panes` and `blocks` are bags. `save` after a change."""
        assert schedule.step is not None
        self._schedule, self._step, self._lateness = schedule, schedule.step, lateness
        self._cell = ledger
        settings = {**schedule.settings(), "lateness": lateness}
        stored = ledger.read()
        fresh: dict[str, Any] = {"version": _VERSION, "settings": settings}
        self._ledger: Any = json.loads(stored) if stored else fresh
        if self._ledger["version"] != _VERSION:
            raise ValueError("the job's state is from a later release; upgrade streamgauge")
        if self._ledger["settings"] != settings:
            raise ValueError(f"the job's state is for {self._ledger['settings']}, not {settings}")
        self._panes, self._blocks = Journal(panes), Journal(blocks)
        self._models: dict[str, Model] = {}
        for name in ("settled", "ahead") if lateness else ("settled",):
            done, last = self._ledger.get(name, (None, None))
            self._models[name] = Model(StoredBlocks(self._blocks, f"{name}/"), done, last)
        self._settled = self._models["settled"]
        self._ahead = self._models.get("ahead", self._settled)

    def accepts(self, pane: int) -> bool:
        return self._settled.done is None or pane > self._settled.done

    def add(self, pane: int, blob: bytes) -> Iterator[Window]:
        """Take a part that is accepted. If it is late, give anew the windows that it changes."""
        name, until = str(pane), self._ahead.done
        if name in self._panes:
            blob = merged([self._panes.get(name), blob]).to_bytes()
        self._panes.put(name, blob)
        if until is not None and pane <= until:
            ahead, lifetime = self._ahead, self._schedule.lifetime
            assert isinstance(ahead.blocks, StoredBlocks) and isinstance(
                self._settled.blocks, StoredBlocks
            )
            ahead.blocks.become(self._settled.blocks)
            ahead.done, ahead.last = self._settled.done, self._settled.last
            for ended, window in self._run(ahead, until):
                # An event can prolong the life of older ones, so only a lone pane bounds its reach.
                if ended == pane or (ended > pane and lifetime != 0):
                    yield window

    def advance(self, watermark: int) -> Iterator[Window]:
        """Give the windows that have ended by this time, and let go of what is final."""
        for _, window in self._run(self._ahead, watermark // self._step - 1):
            yield window
        final = (watermark - self._lateness) // self._step - 1
        if self._ahead is not self._settled:
            for _ in self._run(self._settled, final):
                pass
        for pane in self._open():
            if pane <= final:
                self._panes.remove(str(pane))

    def alarms(self) -> set[int]:
        """The next times at which something is due, but for the ends of panes with events."""
        echo, lifetime = self._schedule.echo, self._schedule.lifetime
        due = set()
        ahead, settled = self._ahead, self._settled
        if ahead.last is not None and ahead.done is not None and ahead.done < ahead.last + echo:
            due.add((ahead.done + 2) * self._step)
        if self._lateness and (waiting := self._open()):
            due.add((waiting[0] + 1) * self._step + self._lateness)
        elif settled.last is not None and lifetime is not None and not self._open():
            due.add((settled.last + lifetime + 1) * self._step + self._lateness)
        return due

    def save(self) -> None:
        silent = self._settled.last is None and not self._open()
        if silent:
            for name in self._blocks.names():
                self._blocks.remove(name)
        self._panes.save()
        self._blocks.save()
        if silent:
            self._cell.clear()
        else:
            self._ledger.update({name: [m.done, m.last] for name, m in self._models.items()})
            self._cell.write(json.dumps(self._ledger, separators=(",", ":")).encode())

    def _open(self) -> list[int]:
        return sorted(map(int, self._panes.names()))

    def _run(self, model: Model, until: int) -> Iterator[tuple[int, Window]]:
        due = [p for p in self._open() if p <= until and (model.done is None or p > model.done)]
        return model.run(self._schedule, ((pane, self._part(pane)) for pane in due), until)

    def _part(self, pane: int) -> Sketch:
        return from_bytes(self._panes.get(str(pane)))
