"""The ready jobs and the command line. `query` is public; every submodule is private."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamgauge.pipelines._query import query

__all__ = ["query"]


def __getattr__(name: str) -> Any:
    """Imported when first used, so that `streamgauge --help` stays quick."""
    if name != "query":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from streamgauge.pipelines._query import query

    return query
