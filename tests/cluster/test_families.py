"""The other families' commands, live on Flink."""

import json

import numpy as np
import pytest

from tests.cluster.jobs import create_topic, job, send
from tests.commands import results

pytestmark = pytest.mark.cluster
COMMANDS = {
    "cluster": "--point x,y --k 2 --low 0,0 --high 100,100 --weight w --every 1m",
    "regress": "--target y --features x --window 2m --every 1m",
    "partition": "--source a --target b --groups 2 --every 1m",
}


def rounded(value):
    """Parts merge in any order, which moves the last digits."""
    return json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.4g}"))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_live_job_gives_the_backfills_results(name, broker, tmp_path):
    random, rows = np.random.default_rng(0), []
    for second in range(240):
        side = second % 2
        x, y = (70 * side + random.integers(0, 20, 2)).tolist()
        a, b = (4 * side + random.integers(0, 4, 2)).tolist()
        rows.append({"t": 1_700_000_040 + second, "x": x, "y": y, "a": a, "b": b, "w": 1})
    rows += [row | {"t": rows[-1]["t"], "w": -1} for row in rows[:30]]
    (tmp_path / "all.jsonl").write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    flags = f"--time t {COMMANDS[name]}"
    expected = results(name, tmp_path / "all.jsonl", flags)[:4]
    closing = rows[0] | {"t": rows[-1]["t"] + 50}
    send(url := create_topic(broker, name, 2), [*rows, closing, closing], 2)
    with job(tmp_path, f"{name} {url} {flags} --idle 0") as live:
        live.wait_for(lambda: len(live.results()) >= 4, "four steps")
    assert rounded(live.results()) == rounded(expected)
