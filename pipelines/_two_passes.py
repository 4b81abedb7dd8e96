"""`measure --passes`."""

from __future__ import annotations

import argparse
import dataclasses
import uuid
from typing import TYPE_CHECKING, Any

from streamgauge.pipelines._errors import WrongCall

if TYPE_CHECKING:
    from streamgauge.pipelines._task import Task


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--passes",
        type=int,
        choices=(1, 2),
        default=1,
        help="2 reads the files again, to make the top counts exact (1)",
    )


def run(arguments: argparse.Namespace, task: Task) -> None:
    from streamgauge.pipelines._job import run_job

    run_job(arguments, task, _first_pass(arguments, task) if arguments.passes == 2 else None)


def _first_pass(arguments: argparse.Namespace, task: Task) -> Any:
    """Run the first pass, and give the schedule of the second."""

    from streamgauge.pipelines import _job, _runners, _storage, _task
    from streamgauge.pipelines._archive import Run
    from streamgauge.pipelines._recounting import Recounting
    from streamgauge.sketches import UniversalSketch
    from streamgauge.transforms._schedule import Tumbling

    if _task.is_live(arguments) or "-" in arguments.input:
        what = "a live input" if _task.is_live(arguments) else "standard input"
        raise WrongCall(f"--passes 2 needs files that can be read twice, not {what}")
    if not isinstance(task.sketch, UniversalSketch):
        raise WrongCall("--passes 2 does not go with --declare or an oracle")
    schedule = _job.schedule_for(arguments, task)
    if type(schedule) is not Tumbling:
        raise WrongCall("--passes 2 needs windows that do not overlap: --window alone, or none")
    if _runners.is_template(arguments):
        raise WrongCall("--passes 2 runs two jobs, so it cannot be written out as a template")
    if arguments.output:
        Run.begin(arguments.output, {}, arguments.overwrite)  # refuse now, not after a whole pass
    if _runners.on_this_machine(arguments):
        folder = _task.scratch(arguments)
    elif arguments.output:
        folder = f"{_storage.absolute(arguments.output)}/first-pass-{uuid.uuid4().hex[:12]}"
        arguments.cleanup.callback(_storage.remove_folder, folder)
    else:
        raise WrongCall(f"{arguments.runner} needs --output, at a place that its workers can write")
    first = _job.execute(arguments, dataclasses.replace(task, answer=_nothing), schedule, folder)
    assert first is not None
    return Recounting(schedule, first)


def _nothing(sketch: Any) -> dict[str, Any]:
    return {}
