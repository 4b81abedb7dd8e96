"""How two selections differ: the overlap of their items, and the sketch of their difference."""

from typing import Any

from streamgauge.pipelines import _answers
from streamgauge.pipelines._errors import Refusal, WrongCall
from streamgauge.pipelines._selection import Selection, Total
from streamgauge.sketches.frequency._similarity import jaccard


def compare(first: Selection, second: Selection, asked: _answers.Statistics) -> dict[str, Any]:
    """Statistics and top items are of the second's counts less the first's."""
    before, after = _total(first, "first"), _total(second, "second")
    sides = {"first": _side(first, before), "second": _side(second, after)}
    old, new = (_plain(total.sketch) for total in (before, after))
    profiles = old.profile(), new.profile()
    try:
        new.subtract(old)
    except (ValueError, TypeError) as error:
        raise Refusal(f"the two cannot be compared: {error}") from None
    change = asked(new)
    for entry in change["top"]:
        counts = (profile.count(entry["item"]).value for profile in profiles)
        entry.update(zip(sides, map(_answers.number, counts), strict=True))
    return {**sides, "jaccard": _answers.interval(jaccard(*profiles)), **change}


def _plain(sketch: Any) -> Any:
    """Declared families and second passes cannot be subtracted, but hold a sketch that can."""
    return sketch.universal() if hasattr(sketch, "universal") else sketch


def _total(selection: Selection, which: str) -> Total:
    for archive in selection.archives:
        if archive.manifest["command"] != "measure":
            raise WrongCall(f"{archive.name} was not written by `measure`")
    for total in selection.added(None, merge_keys=True):
        return total
    raise Refusal(f"the {which} selection holds no window; check its keys and its range")


def _side(selection: Selection, total: Total) -> dict[str, Any]:
    key = None if selection.keys is None else " ".join(sorted(selection.keys))
    return {**_answers.placed(key, total.start, total.end), "events": total.sketch.events}
