"""A quick proof that quoted text is of the usual kind, so that `_records` need not scan it."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamgauge.sketches._jit import Bytes, kernel

_U = np.uint64


def one_record_a_line(text: bytes, end: int, delimiter: str) -> bool:
    """Whether, in the whole lines up to `end`, quotes enclose whole cells and no line break."""
    whole = end - end % 64
    tail = np.frombuffer(text[whole:end].ljust(64, b"\n"), np.uint8)
    return _check(np.frombuffer(text, np.uint8, whole), tail, ord(delimiter))


@intrinsic
def _matches(_: Any, data: Any, at: Any, byte: Any) -> Any:
    """Bit n says whether `data[at + n]` is `byte`, for 64 bytes, on a little-endian machine."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        vector, index = ir.VectorType(ir.IntType(8), 64), ir.IntType(32)
        address = builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())
        first = builder.insert_element(vector(None), arguments[2], index(0))
        everywhere = builder.shuffle_vector(first, first, ir.VectorType(index, 64)(None))
        equal = builder.icmp_unsigned("==", builder.load(address, align=1), everywhere)
        return builder.bitcast(equal, ir.IntType(64))

    return types.uint64(data, types.int64, types.uint8), generate


@kernel
def _check(body: Bytes, tail: Bytes, delimiter: int) -> bool:
    """A byte is within quotes if an odd number of them lead up to it. A doubled quote thus closes
    a cell and opens it again, so a quote is itself an edge at which one may open or close."""
    was_within, was_edge, was_closing = _U(0), _U(1), _U(0)  # of the byte before these 64
    for start in range(0, len(body) + 64, 64):
        data, at = (body, start) if start < len(body) else (tail, 0)
        quotes = within = _matches(data, at, 34)
        breaks = _matches(data, at, 10) | _matches(data, at, 13)
        edges = quotes | breaks | _matches(data, at, delimiter)
        for step in range(6):
            within ^= within << _U(1 << step)
        within ^= _U(0) - was_within
        opening, closing = quotes & within, quotes & ~within
        after_edge, after_closing = edges << _U(1) | was_edge, closing << _U(1) | was_closing
        if breaks & within | opening & ~after_edge | after_closing & ~edges:
            return False
        was_within, was_edge, was_closing = within >> _U(63), edges >> _U(63), closing >> _U(63)
    return True
