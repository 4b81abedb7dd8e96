"""What the sliding and decaying schedules share.

A window model's state is one block for each of its parts, so that only changes are written.
"""

from typing import Any

from streamgauge.sketches.windows._bracket import Bracket
from streamgauge.transforms._schedule import Answer, Blocks, Schedule, Window


class Bracketing(Schedule):
    """A schedule whose windows may be brackets, which a job reads as it would their sketches."""

    def answer(self, window: Window, answer: Answer) -> dict[str, Any]:
        sketch, fields = window.sketch, answer(window.sketch)
        if isinstance(sketch, Bracket) and sketch.outer is not sketch.inner and "exact" in fields:
            return {**fields, "exact": False}
        return fields


def load(blocks: Blocks, blank: Any) -> Any:
    """The `SlidingSketch` or `DecayedSketch` that was stored. Its changes leave `blocks` alone."""
    total = blank.empty()
    total._adopt([blocks[name] for name in sorted(blocks, key=lambda n: int(n.split(":")[0]))])
    return total


def store(blocks: Blocks, total: Any) -> None:
    """A part's place and size name its content, since a job's events come in order."""
    parts = {f"{place}:{part.events}": (place, part) for place, part in total._placed().items()}
    for name in [name for name in blocks if name not in parts]:
        del blocks[name]
    for name, (place, part) in parts.items():
        if name not in blocks:
            blocks[name] = total._piece(place, part)
