"""The subset flags of `measure`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamgauge.pipelines._task import Task


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def adapt(arguments: argparse.Namespace, task: Task) -> Task:
    return task
