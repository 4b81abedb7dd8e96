"""Run `streamgauge` in this process, as a user would from a shell."""

import contextlib
import io
import json
import shlex
from typing import NamedTuple

from streamgauge.pipelines._cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def call(*parts):
    """Strings are split into words as a shell would; paths and numbers are one word each."""
    words = [w for p in parts for w in (shlex.split(p) if isinstance(p, str) else [str(p)])]
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        status = main(words)
    return Outcome(status, out.getvalue(), err.getvalue())


def results(*parts):
    """The JSON results of a command that must succeed."""
    outcome = call(*parts, "--json")
    assert outcome.status == 0, outcome.err
    return [json.loads(line) for line in outcome.out.splitlines()]


def refusal(*parts, status):
    """The one line of a command that must fail with this status."""
    outcome = call(*parts)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1), outcome
    return outcome.err


def top(result):
    return {entry["item"]: entry["value"] for entry in result["top"]}


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
