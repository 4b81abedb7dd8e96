"""Beam's options for a job, and its pipeline on the runner that was asked for."""

import argparse
import contextlib
import os
import re
from collections.abc import Callable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from streamgauge.pipelines._errors import WrongCall

_MOST_THREADS = 8


def in_process(arguments: argparse.Namespace) -> bool:
    return re.search(r"(?i)(^|\.)(fnapi|\w*direct)(runner)?$", arguments.runner) is not None


def _option(arguments: argparse.Namespace, name: str) -> str | None:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument(f"--{name}", dest="value")
    return parser.parse_known_args(arguments.beam)[0].value


def on_this_machine(arguments: argparse.Namespace) -> bool:
    runner = arguments.runner.lower()
    embedded = "flink" in runner and _option(arguments, "flink_master") in (
        None,
        "[auto]",
        "[local]",
    )
    return in_process(arguments) or "prism" in runner or embedded


def is_template(arguments: argparse.Namespace) -> bool:
    """Whether the job is only written out, for Dataflow to start."""
    return bool(_option(arguments, "template_location"))


def check_options(arguments: argparse.Namespace) -> None:
    """Beam would drop a misspelt option. Other runners have options that it cannot know."""
    parser = argparse.ArgumentParser(
        allow_abbrev=False, conflict_handler="resolve", exit_on_error=False
    )
    for kind in PipelineOptions.__subclasses__():
        if "_add_argparse_args" in vars(kind):
            parser.add_value_provider_argument = parser.add_argument  # type: ignore[attr-defined]
            kind._add_argparse_args(parser)
    try:
        unknown = parser.parse_known_args(arguments.beam)[1]
    except argparse.ArgumentError as error:
        raise WrongCall(str(error)) from None
    for before, word in zip(["", *unknown], unknown, strict=False):
        value = not word.startswith("-") and re.fullmatch(r"--\w+", before)
        foreign = value or re.match(r"--(\w+_\w+|parallelism)(=|$)", word)
        if in_process(arguments) or not foreign:
            name = word.partition("=")[0]
            raise WrongCall(f"unknown argument {name} (see streamgauge {arguments.command} --help)")


@contextlib.contextmanager
def pipeline(
    arguments: argparse.Namespace,
    threads: int = 1,
    started: Callable[[], None] = lambda: None,
    **defaults: Any,
) -> Iterator[Any]:
    """Runs when the block ends, and waits. `defaults` give way to the user's options."""
    runner = arguments.runner
    if in_process(arguments):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        runner, defaults = (
            "FnApiRunner",
            {"direct_num_workers": min(threads, cores or 1, _MOST_THREADS)},
        )
    else:
        defaults["sdk_worker_parallelism"] = 0  # a process for each core, not one for all slots
    flags = [f"--{name}" if v is True else f"--{name}={v}" for name, v in defaults.items()]
    options = PipelineOptions([*flags, *arguments.beam, f"--runner={runner}"])
    with contextlib.ExitStack() as stack:
        if not in_process(arguments):
            _use_local_workers(options, on_this_machine(arguments), stack)
        try:
            job = beam.Pipeline(options=options)
        except ValueError as error:
            raise WrongCall(str(error)) from None
        yield job
        result = job.run()
        try:
            started()
            if is_template(arguments):
                return
            state = result.wait_until_finish()
        except KeyboardInterrupt:
            with contextlib.suppress(Exception):
                result.cancel()
            raise
        if state not in ("DONE", None):
            raise RuntimeError(f"the job ended in the state {state}")


def _use_local_workers(options: Any, local: bool, stack: contextlib.ExitStack) -> None:
    """For a runner on this machine, workers are processes here unless an environment is named."""
    from apache_beam.options.pipeline_options import PortableOptions

    from streamgauge.pipelines._workers import local_workers

    given, portable = options.get_all_options(), options.view_as(PortableOptions)
    if portable.environment_type == "LOOPBACK" or (local and not portable.environment_type):
        cache = {"max_cache_memory_usage_mb": given["max_cache_memory_usage_mb"]}
        portable.environment_config = stack.enter_context(local_workers(cache))
        portable.environment_type = "EXTERNAL"
