"""The first 64 bits of MurmurHash3 x64-128 for a column of texts, as `mmh3.hash64` gives them."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from streamgauge.sketches._jit import Bytes, Hashes, Ints, inline, kernel

_U = np.uint64
_STRIDE = 256
_C1 = _U(0x87C37B91114253D5)
_C2 = _U(0x4CF5AD432745937F)
# Row n keeps the first n bytes of a 16-byte block.
_TAIL_MASKS = np.array(
    [[(1 << 8 * min(n, 8)) - 1, (1 << 8 * max(n - 8, 0)) - 1] for n in range(16)], np.uint64
)


@intrinsic
def load_word(_: Any, data: Any, at: Any) -> Any:
    """Eight bytes from any alignment, on a little-endian machine."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        word = context.get_value_type(types.uint64)
        address = builder.bitcast(builder.gep(array.data, [arguments[1]]), word.as_pointer())
        return builder.load(address, align=1)

    return types.uint64(data, types.int64), generate


@inline
def _rotate(word: Any, bits: int) -> Any:
    return (word << _U(bits)) | (word >> _U(64 - bits))


@inline
def mix(word: Any) -> Any:
    """MurmurHash3's finaliser: a bijection of 64-bit words in which every bit moves all others."""
    word = (word ^ (word >> _U(33))) * _U(0xFF51AFD7ED558CCD)
    word = (word ^ (word >> _U(33))) * _U(0xC4CEB9FE1A85EC53)
    return word ^ (word >> _U(33))


@kernel
def hash_texts(data: Bytes, offsets: Ints, seed: int, hashes: Hashes) -> None:
    """Most multiplications come after the last read of a text. They have a loop of their own,
    which the compiler turns into vector instructions."""
    firsts, seconds = np.empty(_STRIDE, np.uint64), np.empty(_STRIDE, np.uint64)
    lows, highs = np.empty(_STRIDE, np.uint64), np.empty(_STRIDE, np.uint64)
    for start in range(0, len(hashes), _STRIDE):
        done, ends = hashes[start : start + _STRIDE], offsets[start:]
        for row in range(len(done)):
            at, end = ends[row], ends[row + 1]
            length = _U(end - at)
            first = second = _U(seed)
            while end - at >= 16:
                first ^= _rotate(load_word(data, at) * _C1, 31) * _C2
                first = (_rotate(first, 27) + second) * _U(5) + _U(0x52DCE729)
                second ^= _rotate(load_word(data, at + 8) * _C2, 33) * _C1
                second = (_rotate(second, 31) + first) * _U(5) + _U(0x38495AB5)
                at += 16
            if at + 16 <= len(data):  # read past the text, but never past the buffer
                low = load_word(data, at) & _TAIL_MASKS[length & _U(15), 0]
                high = load_word(data, at + 8) & _TAIL_MASKS[length & _U(15), 1]
            else:
                low = high = _U(0)
                for index in range(end - at):
                    if index < 8:
                        low |= _U(data[at + index]) << _U(8 * index)
                    else:
                        high |= _U(data[at + index]) << _U(8 * index - 64)
            firsts[row], seconds[row] = first ^ length, second ^ length
            lows[row], highs[row] = low, high
        for row in range(len(done)):
            second = seconds[row] ^ (_rotate(highs[row] * _C2, 33) * _C1)
            first = (firsts[row] ^ (_rotate(lows[row] * _C1, 31) * _C2)) + second
            done[row] = mix(first) + mix(second + first)
