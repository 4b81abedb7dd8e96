"""Streaming sketches. The names in `__all__` are public; every submodule is private."""

import importlib
from typing import Any

from streamgauge.sketches._codec import SketchFormatError
from streamgauge.sketches._contract import Sketch, from_bytes
from streamgauge.sketches._estimate import Estimate, HeavyHitter
from streamgauge.sketches.frequency._profile import Profile
from streamgauge.sketches.frequency._universal import UniversalSketch

__all__ = [
    "Estimate",
    "HeavyHitter",
    "Profile",
    "Sketch",
    "SketchFormatError",
    "UniversalSketch",
    "from_bytes",
]


def __getattr__(name: str) -> Any:
    """The names that each family lists in its own `__all__`."""
    for family in ("windows", "subsets", "moments", "clustering", "regression", "markov"):
        if name[0].isupper():
            module = importlib.import_module(f"{__name__}.{family}")
            if name in getattr(module, "__all__", ()):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
