"""`measure --passes`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamgauge.pipelines._task import Task


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(arguments: argparse.Namespace, task: Task) -> None:
    from streamgauge.pipelines._job import run_job

    run_job(arguments, task)
