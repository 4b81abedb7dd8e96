"""Rows of numbers, from whatever form a caller has them in."""

from typing import Any

import numpy as np

from streamgauge.sketches import _checks
from streamgauge.sketches._jit import Floats


def matrix(name: str, values: Any, dimensions: int | None = None) -> Floats:
    """Rows, or an Arrow, pandas or polars table, as float64 of shape (n, d) with nulls as NaN.

    Where `dimensions` is 1, a plain column will do.
    """
    if hasattr(values, "iloc") and values.ndim == 2:  # by place, as names may repeat
        values = _beside(name, [values.iloc[:, place] for place in range(values.shape[1])])
    elif hasattr(values, "columns"):
        arrow = hasattr(values, "column_names")
        values = _beside(name, values.columns if arrow else [values[c] for c in values.columns])
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be rows that all have the same length") from None
    if array.ndim == 1 and dimensions and (dimensions == 1 or not len(array)):
        array = array.reshape(-1, dimensions)
    if array.ndim != 2 or not array.shape[1] or dimensions not in (None, array.shape[1]):
        raise ValueError(f"{name} must have shape (n, {dimensions or 'd'}), not {array.shape}")
    return _checks.floats(name, array.reshape(-1)).reshape(array.shape)


def _beside(name: str, columns: list[Any]) -> Floats:
    return np.column_stack([_checks.floats(name, c) for c in columns] or [np.zeros((0, 0))])
