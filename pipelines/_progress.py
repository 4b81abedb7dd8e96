"""A progress bar on a terminal, fed by workers that are threads of this process."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

_BARS: dict[str, Any] = {}
_STOPPED: set[str] = set()
_LOCK = threading.Lock()


@contextlib.contextmanager
def shown(job: str, size: int | None) -> Iterator[None]:
    """If the block fails or is interrupted, the job's other threads stop at their next batch."""
    with contextlib.ExitStack() as stack:
        if sys.stderr.isatty():
            from rich import console, progress

            rows = progress.TextColumn("{task.fields[rows]:,} rows")
            columns = (
                progress.SpinnerColumn(),
                progress.BarColumn(),
                rows,
                progress.TimeElapsedColumn(),
            )
            bar = progress.Progress(*columns, console=console.Console(stderr=True), transient=True)
            bar.add_task("", total=size and size * 1.02, rows=0)  # writing is still to come
            _BARS[job] = stack.enter_context(bar)
            stack.callback(_BARS.pop, job)
        try:
            yield
        except BaseException:
            _STOPPED.add(job)
            raise


def advance(job: str, rows: int = 0, size: int = 0) -> None:
    if job in _STOPPED:
        raise InterruptedError("the job was stopped")
    if bar := _BARS.get(job):
        with _LOCK:
            task = bar.tasks[0]
            bar.update(task.id, advance=size, rows=task.fields["rows"] + rows)
