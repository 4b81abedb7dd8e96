"""`MarkovSketch` and `TrajectorySketch` on chains with known groups, and beside a batch SVD.

With the default `batch`, a network of few distinct pairs is held exactly and no online step is
taken. The rows marked `batch=1` force the steps, at the smallest mini-batch.
"""

import time
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from sklearn.cluster import KMeans

from benchmarks.chains import TWELVE_GROUPS, agreement, numbered, planted, twelve_states, walk
from benchmarks.harness import Table, data
from streamgauge.sketches import MarkovSketch, TrajectorySketch
from streamgauge.sketches.markov._flows import pooled
from streamgauge.sketches.markov._partition import factors

BATCH = 65_536


def _name(settings: dict) -> str:
    return ", ".join(f"`{name}={value}`" for name, value in settings.items()) or "defaults"


def _twelve() -> list[list[object]]:
    walks = [walk(np.random.default_rng(trial), twelve_states(), 10_000) for trial in range(100)]
    lines = []
    for settings in ({}, {"batch": 1}, {"batch": 1, "normalize": False, "block": 2}):
        recovered = 0
        for trial, states in enumerate(walks):
            sketch = TrajectorySketch(3, seed=trial, **settings)
            sketch.update_many(states)
            recovered += agreement(sketch.partition().groups, numbered(TWELVE_GROUPS)) == 12
        lines.append([_name(settings), recovered])
    return lines


def _sketch(sources: object, targets: object, groups: int, shards: int = 1, **settings: object):  # noqa: ANN202
    whole, size = MarkovSketch(groups, **settings), -(-len(sources) // shards)
    for start in range(0, len(sources), size):
        part, stop = whole.empty(), start + size
        for first in range(start, stop, BATCH):
            last = min(first + BATCH, stop)
            part.update_many(sources[first:last], targets[first:last])
        whole.merge(part)
    return whole


def _bikes() -> list[list[object]]:
    trips = pyarrow.csv.read_csv(data("bikeshare-2014.csv.gz"))
    stations = trips["start_terminal"].cast(pa.string()).to_pylist()
    cities = dict(zip(stations, trips["start_city"].to_pylist(), strict=True))
    lines = []
    for settings in ({}, {"batch": 1}, {"batch": 1, "replicas": 5}, {"normalize": False}):
        sketch = _sketch(trips["start_terminal"], trips["end_terminal"], 5, **settings)
        lines.append([_name(settings), agreement(sketch.partition().groups, cities)])
    return lines


def _flights() -> list[list[object]]:
    flights = pq.read_table(data("flights-3m.parquet"), columns=["origin", "destination"])
    routes = flights.group_by(["origin", "destination"]).aggregate([([], "count_all")])
    ends = np.array([routes["origin"], routes["destination"]]).astype(str)
    airports, codes = np.unique(ends, return_inverse=True)
    counts = np.zeros((len(airports), len(airports)))
    counts[tuple(codes.reshape(2, -1))] = routes["count_all"]
    degrees = np.outer(counts.sum(axis=1), counts.sum(axis=0))
    left, values, right = np.linalg.svd(counts / np.sqrt(np.maximum(degrees, 1)))
    lines = []
    for groups, settings in [(r, s) for r in (4, 10) for s in ({}, {"batch": 1})]:
        points = np.hstack([side[:, :groups] * values[:groups] for side in (left, right.T)])
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        labels = KMeans(groups, n_init=50, random_state=0).fit_predict(points)
        sketch = _sketch(flights["origin"], flights["destination"], groups, **settings)
        found, size = sketch.partition(), len(airports)
        order = np.argsort([sketch._states.items.label(state) for state in range(size)])
        basis = factors(sketch._flows, pooled(sketch._flows, size), groups, 1.0, order)[2][order]
        cosine = np.linalg.svd(right[:groups] @ basis, compute_uv=False).min()
        member = np.array([np.isin(airports, group) for group in found.groups], float)
        between = member @ counts @ member.T
        error = np.abs(found.transitions - between / between.sum(axis=1, keepdims=True)).max()
        same = agreement(found.groups, dict(zip(airports.tolist(), labels.tolist(), strict=True)))
        angle = f"{np.degrees(np.arccos(min(cosine, 1))):.1f}°"
        lines.append([groups, _name(settings), angle, f"{same} of {size}", f"{error:.4f}"])
    return lines


def _planted() -> list[list[object]]:
    lines = []
    for states, steps, stay, shards in [
        (2000, 1_000_000, 0.7, 1),
        (2000, 1_000_000, 0.2, 1),
        (2000, 1_000_000, 0.7, 20),
        (100_000, 5_000_000, 0.7, 1),
        (100_000, 8_000_000, 0.35, 1),
    ]:
        path = planted(np.random.default_rng(0), states, 10, steps, stay)
        start = time.process_time()
        sketch = _sketch(path[:-1], path[1:], 10, shards)
        middle = time.process_time()
        found, seconds = sketch.partition(), time.process_time() - middle
        right = agreement(found.groups, numbered(np.arange(states) % 10))
        error = np.abs(found.transitions - (stay * np.eye(10) + (1 - stay) / 10)).max()
        speed = f"{steps / (middle - start) / 1e6:.1f}M"
        figures = [f"{right:,}", f"{error:.3f}", speed, f"{seconds:.2f} s"]
        lines.append([f"{states:,}", f"{steps:,}", stay, shards, *figures])
    return lines


def _memory() -> list[list[object]]:
    path = planted(np.random.default_rng(0), 2000, 10, 300_000)
    tracemalloc.start()
    sketch, held, peak, stored = TrajectorySketch(10), 0, 0, 0
    for start in range(0, len(path), 1000):
        tracemalloc.reset_peak()
        sketch.update_many(path[start : start + 1000])
        now, most = tracemalloc.get_traced_memory()
        held, peak = max(held, now), max(peak, most)
        stored = max(stored, len(sketch.copy().to_bytes()))
    tracemalloc.stop()
    return [[f"{size / 1e6:.2f} MB" for size in (stored, held, peak, 8 * 2000**2)]]


def run() -> list[Table]:
    return [
        Table(
            "The 12-state chain",
            "Section 5.8 of the thesis: trials, of 100, in which 10,000 steps gave just the 3 "
            "groups. The last row is the thesis's own form. The target is 100.",
            ["Settings", "Recovered"],
            _twelve(),
        ),
        Table(
            "Bike-share stations",
            "326,339 Bay Area trips in 5 groups: stations, of 70, in the group of their own city. "
            "The target is 68 with the defaults.",
            ["Settings", "In their own city"],
            _bikes(),
        ),
        Table(
            "Flights, beside an exact batch SVD",
            "3,000,000 US flights. The peer is a dense SVD of the degree-normalised route counts, "
            "then scikit-learn's k-means with 50 starts. The angle is the largest between the two "
            "right subspaces. Transitions are compared with exact counts between the same groups.",
            ["Groups", "Settings", "Angle", "Airports grouped alike", "Worst transition error"],
            _flights(),
        ),
        Table(
            "Planted chains",
            "10 groups. With chance *stay* a step keeps to its group; else it goes anywhere. "
            "CPU time on one core. The target is 1M transitions a second at 100,000 states.",
            [
                *("States", "Transitions", "Stay", "Shards merged", "States right"),
                *("Worst transition error", "Transitions a second", "Reading"),
            ],
            _planted(),
        ),
        Table(
            "Memory for 2,000 states in 10 groups",
            "The most over 300 batches of 1,000 steps; memory is by `tracemalloc`. The target "
            "is a sketch under 1 MB. A step's scratch arrays are freed when it ends.",
            ["Stored", "Held between batches", "Peak within a step", "A dense matrix of counts"],
            _memory(),
        ),
    ]
