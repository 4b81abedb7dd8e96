"""Compiler flags for every kernel, and the array types that kernels see.

numba's disk cache is keyed by the file that defines a kernel. After editing a kernel that
another file calls, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Hashes = NDArray[np.uint64]
Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile on first call and cache on disk. Kernels check no bounds: their callers do.

    A kernel returns only numbers, and fills arrays that its caller made. numba runs Python code to
    hand an array back and does not check it for errors, so a Ctrl-C there can crash the process.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_FLAGS)(function))
    except RuntimeError:  # no writable cache folder, as in a read-only container
        return cast(_Function, numba.njit(**_FLAGS)(function))


def inline(function: _Function) -> _Function:
    """A small helper that is compiled into the kernels that call it."""
    return cast(_Function, numba.njit(forceinline=True, **_FLAGS)(function))


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """A read-only view. numba compiles once per mutability, and Arrow's buffers are read-only."""
    if array.flags.writeable:
        array = array.view()
        array.setflags(write=False)
    return array
