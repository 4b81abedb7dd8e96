"""Run a task as the shared flags say, and show what came of it."""

import argparse
import itertools
import sys

from streamgauge.pipelines import _runners, _show, _storage, _task
from streamgauge.pipelines._archive import TALLIES, Archive, Run
from streamgauge.pipelines._backfill import backfill
from streamgauge.pipelines._errors import WrongCall, checking, printable
from streamgauge.pipelines._read import _survey
from streamgauge.pipelines._task import Recorder, Task
from streamgauge.pipelines._windowing import schedule_of
from streamgauge.transforms._schedule import Schedule

_LIVE_ONLY = ("publish", "resume", "kafka_config", "avro_schema")


def schedule_for(arguments: argparse.Namespace, task: Task) -> Schedule:
    with checking():
        return schedule_of(arguments, task.sketch, _task.is_live(arguments))


def run_job(arguments: argparse.Namespace, task: Task, schedule: Schedule | None = None) -> None:
    schedule = schedule or schedule_for(arguments, task)
    if _task.is_live(arguments):
        from streamgauge.pipelines._live._job import run_live

        run_live(arguments, task, schedule)
    elif archive := execute(arguments, task, schedule, arguments.output):
        lines = sorted((record.place, record.result) for record in archive.records())
        _show.present([line for _, line in lines], arguments)
        _account(archive, kept=bool(arguments.output))


def execute(
    arguments: argparse.Namespace, task: Task, schedule: Schedule, output: str | None
) -> Archive | None:
    """Run over bounded input into an archive: without `output`, a temporary one of no sketches.

    Gives None where the job was only written out as a template.
    """
    _runners.check_options(arguments)
    for name in _LIVE_ONLY:
        if getattr(arguments, name):
            raise WrongCall(f"--{name.replace('_', '-')} is for live input: kafka:// or --watch")
    if not output and not _runners.on_this_machine(arguments):
        raise WrongCall(f"{arguments.runner} needs --output, at a place that its workers can write")
    wanted = task.wanted(arguments)
    sources = _task.sources(arguments, wanted)
    if arguments.save and _storage.absolute(arguments.save) in {source.path for source in sources}:
        raise WrongCall(f"--save would replace the input {arguments.save}")
    if schedule.step and wanted.time:
        _survey.check_windows(sources, wanted, schedule.step)
    run = Run.begin(
        output or _task.scratch(arguments), task.about(arguments, schedule), arguments.overwrite
    )
    recorder = Recorder(schedule, task.answer, bool(arguments.key), with_sketch=bool(output))
    try:
        backfill(arguments, sources, wanted, recorder, run)
    except BaseException:
        if _runners.in_process(arguments):  # elsewhere, the job may go on without this process
            run.abandon()
        raise
    return None if _runners.is_template(arguments) else Archive(output or run.folder)


def _account(archive: Archive, kept: bool) -> None:
    rows = archive.tally()
    parts = " + ".join(f"{rows[name]:,} {name}" for name in TALLIES[1:])
    lines = [f"{rows['read']:,} rows read = {parts}"]
    for kind in filter(rows.get, ("bad", "late")):
        for row in itertools.islice(archive.set_aside(kind), 3):
            lines.append(f"{kind}: {row['file']}:{row['position']}: {row['reason']}")
        lines.append(
            f"all {kind} rows are in {archive.place_of(kind)}"
            if kept
            else f"--output keeps all {kind} rows"
        )
    print("\n".join(map(printable, lines)), file=sys.stderr)
