"""The envelope around every sketch's bytes, and arrays inside it (docs/format.md)."""

import functools
import io
import zlib
from typing import Any

import fastavro
import numpy as np
from numpy.typing import NDArray

from streamgauge.sketches._items import Items
from streamgauge.sketches._jit import Floats, Ints, frozen, kernel

_MAGIC = b"SGSK"
_NUMBER_TYPES = tuple(np.dtype(name) for name in ("<i1", "<i2", "<i4", "<f8"))


class SketchFormatError(ValueError):
    """The bytes are not a whole, unaltered sketch that this version can read."""


def schema(name: str, **fields: Any) -> Any:
    """A parsed Avro record schema from field names and types, in order."""
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return fastavro.parse_schema({"type": "record", "name": name, "fields": listed})


_HEADER = schema("Header", family="string", version="int")


@functools.cache
def _header(family: str, version: int) -> bytes:
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, _HEADER, {"family": family, "version": version})
    return _MAGIC + stream.getvalue()


def seal(family: str, version: int, body_schema: Any, body: dict[str, Any]) -> bytes:
    stream = io.BytesIO()
    stream.write(_header(family, version))
    fastavro.schemaless_writer(stream, body_schema, body)
    stream.write(zlib.crc32(stream.getvalue()).to_bytes(4, "big"))
    return stream.getvalue()


def unseal(blob: bytes) -> tuple[str, int, io.BytesIO]:
    """Check the envelope; return the family, the version and the unread body."""
    require(blob[: len(_MAGIC)] == _MAGIC, "they do not start as a streamgauge sketch does")
    intact = zlib.crc32(memoryview(blob)[:-4]).to_bytes(4, "big") == blob[-4:]
    require(intact, "the checksum is wrong, so they were cut or altered")
    stream = io.BytesIO(blob[len(_MAGIC) : -4])
    header = read_record(stream, _HEADER)
    return header["family"], header["version"], stream


def read_record(stream: io.BytesIO, record_schema: Any) -> Any:
    try:
        return fastavro.schemaless_reader(stream, record_schema, None)
    except (EOFError, ValueError, IndexError, OverflowError, TypeError, StopIteration) as error:
        raise SketchFormatError(f"bad sketch bytes: the record is malformed ({error})") from None


def require(condition: object, fault: str) -> None:
    """Refuse stored bytes unless `condition` holds."""
    if not condition:
        raise SketchFormatError(f"bad sketch bytes: {fault}")


def pack_numbers(values: NDArray[Any]) -> bytes:
    """Numbers in the narrowest of int8, int16, int32 and float64 that loses nothing."""
    flat = frozen(np.ascontiguousarray(values, np.float64).reshape(-1))
    code = _narrowest_type(flat)
    return bytes([code]) + flat.astype(_NUMBER_TYPES[code], copy=False).tobytes()


def unpack_numbers(blob: bytes, length: int | None = None) -> Floats:
    """The finite numbers of `pack_numbers`, as a new flat array."""
    require(blob and blob[0] < len(_NUMBER_TYPES), "an array has no known type")
    kind = _NUMBER_TYPES[blob[0]]
    count, extra = divmod(len(blob) - 1, kind.itemsize)
    require(not extra and length in (None, count), "an array has the wrong length")
    values = np.frombuffer(blob, kind, count, 1).astype(np.float64)
    require(kind.kind == "i" or np.isfinite(values).all(), "an array holds NaN or infinity")
    return values


def pack_items(items: Items) -> tuple[bytes, bytes]:
    """The texts' lengths, and the texts end to end."""
    own = items if items.codes is None else items.packed()
    texts = own.data[own.offsets[0] : own.offsets[-1]]
    return pack_numbers(own.offsets[1:] - own.offsets[:-1]), texts.tobytes()


def unpack_items(lengths: bytes, texts: bytes) -> Items:
    sizes = unpack_numbers(lengths)
    offsets = np.zeros(len(sizes) + 1, np.int64)
    require(lengths[0] < 3 and _add_up(sizes, offsets), "a label has an impossible length")
    require(offsets[-1] == len(texts), "the labels do not add up to their lengths")
    return Items(np.frombuffer(texts, np.uint8), offsets)


@kernel
def _narrowest_type(values: Floats) -> int:
    largest = 0.0
    for value in values:
        if value != np.floor(value):
            return 3
        largest = max(largest, abs(value))
    return (largest >= 2.0**7) + (largest >= 2.0**15) + (largest >= 2.0**31)


@kernel
def _add_up(sizes: Floats, offsets: Ints) -> bool:
    """False if a size is negative."""
    for index in range(len(sizes)):
        if sizes[index] < 0:
            return False
        offsets[index + 1] = offsets[index] + np.int64(sizes[index])
    return True
