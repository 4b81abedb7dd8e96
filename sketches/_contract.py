"""What every sketch can do. The generic transforms and window models rely on nothing else."""

from __future__ import annotations

import abc
import enum
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from streamgauge.sketches._codec import SketchFormatError, read_record, require, seal, unseal


class Input(enum.Enum):
    """How columns of a table become one argument of `update_many`."""

    TEXT = enum.auto()  # one or more columns, joined: Items
    NUMBER = enum.auto()  # one column: float64 of shape (n,)
    VECTOR = enum.auto()  # one or more columns: float64 of shape (n, d)


_FAMILIES: dict[str, type[Sketch]] = {}


class Sketch(abc.ABC):
    """A small summary of a stream: updated in batches, merged, and stored as bytes.

    A failed update or merge leaves a sketch unchanged. A sketch is not safe to share between
    threads that write.
    """

    #: The name in the stored bytes.
    _FAMILY: ClassVar[str]
    #: The Avro schema of each format version. The highest is written; all are read.
    _SCHEMAS: ClassVar[Mapping[int, Any]]

    #: Whether the order of events matters. Jobs then feed it in time order, from one place.
    _ORDERED: bool = False

    def __init_subclass__(cls) -> None:
        if "_FAMILY" in vars(cls):
            _FAMILIES[cls._FAMILY] = cls

    @property
    @abc.abstractmethod
    def events(self) -> int:
        """How many events were taken in."""

    @abc.abstractmethod
    def empty(self) -> Self:
        """A new sketch with the same settings and no events."""

    @abc.abstractmethod
    def update_many(self, *args: Any, **kwargs: Any) -> None:
        """Take in a batch of events, given as columns."""

    @abc.abstractmethod
    def merge(self, other: Self) -> None:
        """Take in the events of `other`, which is left untouched."""

    def copy(self) -> Self:
        twin = self.empty()
        twin.merge(self)
        return twin

    def to_bytes(self) -> bytes:
        """Versioned, checksummed bytes that `from_bytes` reads in this and every later release."""
        version = max(self._SCHEMAS)
        return seal(self._FAMILY, version, self._SCHEMAS[version], self._to_record())

    def __reduce__(self) -> tuple[Any, ...]:
        return from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings().items())
        return f"<{type(self).__name__}({settings}) of {self.events:,} events>"

    @abc.abstractmethod
    def _inputs(self) -> Mapping[str, Input]:
        """The column arguments of `update_many`, the main one first."""

    @abc.abstractmethod
    def _settings(self) -> Mapping[str, Any]:
        """What two sketches must share to be merged, by parameter name."""

    @abc.abstractmethod
    def _footprint(self) -> int:
        """Roughly the bytes held in memory. Called after each batch, so it must be quick."""

    @abc.abstractmethod
    def _to_record(self) -> dict[str, Any]: ...

    @classmethod
    @abc.abstractmethod
    def _from_record(cls, record: dict[str, Any], version: int) -> Self:
        """Rebuild from untrusted fields: check every size and index before a kernel sees it."""

    def _scale(self, factor: float) -> None:
        """Multiply every weight so far by `factor` >= 0. Linear sketches have it, to decay."""
        raise TypeError(f"a {type(self).__name__} cannot decay")

    def _compact(self) -> None:  # noqa: B027
        """Give back working memory, as before a long rest in a window's bucket."""

    def _check_mergeable(self, other: object) -> None:
        if not isinstance(other, Sketch) or type(other) is not type(self):
            raise TypeError(f"cannot merge a {type(other).__name__} into a {type(self).__name__}")
        theirs = other._settings()
        for name, mine in self._settings().items():
            if mine != theirs.get(name):
                raise ValueError(
                    f"cannot merge sketches that differ in {name}: {mine} and {theirs.get(name)}"
                )


def from_bytes(blob: bytes | bytearray | memoryview) -> Any:
    """The sketch that `to_bytes` stored, of whatever family.

    The bytes are untrusted: anything but a whole, valid sketch raises `SketchFormatError`.
    """
    if not isinstance(blob, bytes | bytearray | memoryview):
        raise TypeError(f"from_bytes needs bytes, not {type(blob).__name__}")
    family, version, body = unseal(bytes(blob))
    require(
        family in _FAMILIES, f"the family {family[:40]!r} is unknown; is it from a later release?"
    )
    kind = _FAMILIES[family]
    require(version in kind._SCHEMAS, f"{family} version {version} is unknown; upgrade streamgauge")
    record = read_record(body, kind._SCHEMAS[version])
    require(not body.read(1), "there is more after the record")
    try:
        return kind._from_record(record, version)
    except SketchFormatError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError) as error:  # a setting is refused
        raise SketchFormatError(f"bad sketch bytes: {error}") from None
