"""`SlidingSketch` and `DecayedSketch` at their default sizes, against exact windows."""

import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.harness import Table, data, dictionary_words, p95, percent, zipf
from streamgauge.sketches import (
    DecayedSketch,
    Estimate,
    Profile,
    SlidingSketch,
    UniversalSketch,
    jaccard,
)
from tests import naive

BATCH = 65_536
NAMES = ("l2", "entropy", "distinct", "top:100", "lp:3", "rarity:1")
ABSOLUTE = ("rarity:1", "jaccard")


class Scores:
    """Errors and coverage, by workload and statistic."""

    def __init__(self, *names: str) -> None:
        self._names = names
        self._seen: dict[str, dict[str, list[tuple[float, bool]]]] = {}

    def add(self, workload: str, name: str, estimate: Estimate, truth: float) -> None:
        error = (estimate.value - truth) / (1 if name in ABSOLUTE else truth)
        row = self._seen.setdefault(workload, defaultdict(list))
        row[name].append((error, naive.covers(estimate, truth)))

    def judge(
        self, workload: str, profile: Profile, counts: np.ndarray, labels: Any = None
    ) -> None:
        """`counts` is by item number, and `labels` has the numbers' texts."""
        present = counts[counts > 0]
        for name in self._names:
            if name not in ("hitters", "jaccard"):
                self.add(workload, name, profile.stat(name), naive.statistic(name, present))
        listed = dict(profile.top(200))
        for item in np.flatnonzero(counts >= 0.1 * naive.statistic("l2", present)).tolist():
            label = str(item if labels is None else labels[item])
            self.add(workload, "hitters", listed.get(label, Estimate(0, 0, 0)), counts[item])

    def table(self, title: str, method: str) -> Table:
        rows = []
        for workload, seen in self._seen.items():
            cells = []
            for name in self._names:
                if not seen[name]:
                    cells.append("")
                    continue
                errors, covered = zip(*seen[name], strict=True)
                error = p95(np.round(errors, 12))
                shown = f"{error:.3f}" if name in ABSOLUTE else percent(error)
                cells.append(f"{shown} ({np.mean(covered):.0%})")
            rows.append([workload, len(seen["l2"]), *cells])
        return Table(title, method, ["stream", "windows", *self._names], rows)


def fed(sketch: Any, items: Any, times: np.ndarray | None = None) -> Any:
    for start in range(0, len(items), BATCH):
        rows = slice(start, start + BATCH)
        sketch.update_many(items[rows], **({} if times is None else {"times": times[rows]}))
    return sketch


def sliding(seed: int, **window: Any) -> SlidingSketch:
    return SlidingSketch(**window, sketch=UniversalSketch(seed=seed))


def flights() -> tuple[pa.Array, np.ndarray]:
    """Routes, and times in seconds."""
    table = pq.read_table(data("flights-3m.parquet"))
    ends = (table[name].cast(pa.string()) for name in ("origin", "destination"))
    times = table["date"].to_numpy().astype("M8[s]").astype(np.float64)
    return pc.binary_join_element_wise(*ends, "-").combine_chunks(), times


def _numbered(items: pa.Array) -> tuple[np.ndarray, list[str]]:
    coded = items.dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_pylist()


def _real(scores: Scores) -> None:
    words = dictionary_words()
    numbers, labels = _numbered(words)
    for seed in range(4):
        random = np.random.default_rng(seed)
        end = 2_600_000 + 100_000 * seed
        mine = fed(sliding(seed, last=2_000_000), words[:end])
        other = fed(sliding(seed, last=2_000_000), words[-2_200_000:]).profile()
        theirs = np.bincount(numbers[-2_000_000:], minlength=len(labels)) > 0
        for last in (2_000_000, *random.integers(400_000, 2_000_000, 4).tolist()):
            profile = mine.profile(last=last)
            counts = np.bincount(numbers[end - last : end], minlength=len(labels))
            scores.judge("words, last 2M or fewer", profile, counts, labels)
            truth = (theirs & (counts > 0)).sum() / (theirs | (counts > 0)).sum()
            scores.add("words, last 2M or fewer", "jaccard", jaccard(profile, other), truth)
    routes, times = flights()
    numbers, labels = _numbered(routes)
    sketch, day = sliding(0, span=90 * 86_400), 86_400
    for end in range(2_200_000, 3_000_001, 200_000):
        rows = slice(sketch.events, end)
        fed(sketch, routes[rows], times[rows])
        for span in (90 * day, *np.random.default_rng(end).uniform(25 * day, 90 * day, 3)):
            counts = np.bincount(numbers[:end][times[:end] > times[:end].max() - span])
            scores.judge("flights, 90 days or fewer", sketch.profile(span=span), counts, labels)


def _edges(random: np.random.Generator) -> Iterator[tuple[str, np.ndarray, int]]:
    """Streams with something at a place that 800,000 events follow, and its width."""
    skewed, fresh = zipf(random, 1_000_000, 100_000, 1), np.arange(1_000_000) + 200_000
    before, after = skewed[:200_000], skewed[200_000:]
    burst = np.full(30_000, 100_001)
    yield "Zipf 1, a burst at the edge", np.concatenate([before, burst, after]), 30_000
    lone = np.concatenate([fresh[:200_000], np.zeros(500, int), fresh[200_000:]])
    yield "singletons, a burst at the edge", lone, 500
    yield "singletons shift to Zipf 1", np.concatenate([fresh[:200_000], after]), -20_000
    yield "Zipf 1 shifts to singletons", np.concatenate([before, fresh[200_000:]]), -20_000
    yield "Zipf 1 shifts to other items", np.concatenate([before + 100_000, after]), -20_000
    light = random.integers(0, 2000, 200_000)
    yield "2,000 even items shift to singletons", np.concatenate([light, fresh[200_000:]]), -20_000


def _planted(scores: Scores) -> None:
    for seed in range(4):
        random = np.random.default_rng(seed)
        for workload, stream, width in _edges(random):
            stream = stream[random.integers(100_000) :]
            sketch = fed(sliding(seed, last=900_000), pa.array(stream))
            for offset in random.integers(min(width, 0), abs(width), 5).tolist():
                last = 800_000 + offset
                scores.judge(workload, sketch.profile(last=last), np.bincount(stream[-last:]))


def _appendix_stream(random: np.random.Generator, m: int) -> np.ndarray:
    twice = np.tile(np.arange(2, m // 4 + 2), 2)
    rest = random.integers(m // 2 + 2, 2 * m, m // 2 - m // 1000)
    return np.concatenate([twice, rest, np.ones(m // 1000, np.int64)])


def _appendix(scores: Scores) -> Table:
    rows, names = [], ("l2", "lp:3", "top:100")
    for power, seeds in ((14, 4), (18, 4), (20, 4), (22, 3)):
        m, errors = 1 << power, defaultdict(list)
        for seed in range(seeds):
            random = np.random.default_rng(seed)
            stream = _appendix_stream(random, m)
            sketch = fed(sliding(seed, last=m), pa.array(stream))
            for window, last in (("m", m), ("m/2", m // 2)):
                profile, counts = sketch.profile(last=last), np.bincount(stream[-last:])
                scores.judge("appendix C", profile, counts)
                counts = counts[counts > 0]
                events = 10.0 * random.binomial(counts, 0.1)
                items = counts[random.random(len(counts)) < 0.1].repeat(10)
                for name in names:
                    values = [profile.stat(name).value]
                    values += [naive.statistic(name, sample) for sample in (events, items)]
                    errors[window, name].append(
                        np.array(values) / naive.statistic(name, counts) - 1
                    )
        for window in ("m", "m/2"):
            means = (np.abs(errors[window, name]).mean(axis=0) for name in names)
            rows.append([f"2^{power}", window, *(" / ".join(map(percent, e)) for e in means)])
    method = (
        "The synthetic stream of appendix C of Braverman, Wei and Zhou, over 2m items. Mean error "
        "over 3 or 4 seeds of the sketch / a 10% sample of the events / a 10% sample of the items."
    )
    return Table("Beside sampling", method, ["m", "W", *names], rows)


def _decay() -> Table:
    scores = Scores("l1", "l2", "entropy", "top:100", "hitters")
    words = dictionary_words()[:1_000_000]
    routes, times = flights()
    streams = {
        "words": (words, 1.7e9 + np.arange(len(words)) / 100),
        "flights": (routes[:1_000_000], times[:1_000_000]),
    }
    for stream, (items, times) in streams.items():
        (numbers, labels), length = _numbered(items), times.max() - times.min()
        curves = {
            "half-life of a tenth": (
                "half_life",
                length / 10,
                lambda a, n=length: 2 ** (-10 * a / n),
            ),
            "power 0.5": ("power", 0.5, lambda age: (1 + age) ** -0.5),
            "power 1.5": ("power", 1.5, lambda age: (1 + age) ** -1.5),
            "linear": ("weight", None, lambda age, n=length: np.maximum(1 - age / n, 0)),
        }
        for curve, (parameter, value, weigh) in curves.items():
            for seed in range(2):
                inner = UniversalSketch(seed=seed)
                sketch = DecayedSketch(**{parameter: value or weigh}, sketch=inner)
                end = len(items) - 50_000 * seed
                fed(sketch, items[:end], times[:end])
                for at in times[:end].max() + length * np.array([0, 0.02, 0.5]):
                    counts = np.bincount(numbers[:end], weigh(at - times[:end]))
                    scores.judge(f"{stream}, {curve}", sketch.profile(at), counts, labels)
    return scores.table(
        "Decay", "As above, over 1M events, read at the last event and at two later times."
    )


def _cpu(sketch: Any, items: pa.Array) -> float:
    """The quicker of the stream's second and last third."""
    third, times = len(items) // 3, []
    for start in (0, third, 2 * third):
        began = time.process_time()
        fed(sketch, items[start : start + third])
        times.append(time.process_time() - began)
    return min(times[1:])


def _speed() -> Table:
    rows, events = [], 30_000_000
    streams = {
        "words": lambda: pa.concat_arrays([dictionary_words()] * 6)[:events],
        "Zipf 1 over 1M integers": lambda: np.tile(
            zipf(np.random.default_rng(0), 10**7, 10**6, 1), 3
        ),
        "all distinct integers": lambda: np.arange(events),
    }
    for name, make in streams.items():
        items = make()
        plain = _cpu(UniversalSketch(), items)
        cells = [name, f"{10 / plain:.1f}"]
        for last in (10**6, 10**7):
            took = _cpu(SlidingSketch(last=last), items)
            cells.append(f"{10 / took:.1f} ({plain / took:.2f})")
        rows.append(cells)
    method = (
        "Million events a CPU second of `update_many`, in batches of 65,536, over 10M events once "
        "the window is full. In brackets, the share of the plain sketch's speed. With no reading "
        "in between, most events leave a window of 1M before they need to be sketched."
    )
    return Table("Speed", method, ["stream", "UniversalSketch", "last 1M", "last 10M"], rows)


def _state() -> Table:
    rows = []
    for last in (10**7, 10**8):
        sketch, most = SlidingSketch(last=last), 0
        for start in range(0, last + last // 20, BATCH):
            sketch.update_many(np.arange(start, start + BATCH) + 10**8)
            most = max(most, sketch._footprint())
        stored, start = len(sketch.to_bytes()), time.process_time()
        sketch.profile()
        took = time.process_time() - start
        sizes = (stored, sketch._footprint(), most, 8 * last)
        rows.append([f"{last:,}", *(f"{size / 2**20:.1f}" for size in sizes), f"{took * 1000:.0f}"])
    method = (
        "MiB for a stream of distinct nine-digit items, the worst case. Memory is the sketch's own "
        "estimate of its arrays, after a reading and at its most between readings."
    )
    header = [
        "last",
        "to_bytes()",
        "memory at rest",
        "at most",
        "the window's hashes",
        "profile(), ms",
    ]
    return Table("State", method, header, rows)


def run() -> list[Table]:
    scores = Scores(*NAMES, "hitters", "jaccard")
    _real(scores)
    _planted(scores)
    sampling = _appendix(scores)
    method = (
        "95th percentile of the relative error (absolute for rarity and jaccard), and in brackets "
        "the share of intervals that hold the truth. Each stream is read at several look-backs "
        "under up to 4 seeds. A planted edge lies at random within the burst, or within 20,000 "
        "events of the shift, in a window of about 800,000. `hitters` is the count of each item of "
        "at least 0.1 L2; one that is not listed counts as 0. On a flat stream no small sketch "
        "can know `top:100` or `lp:3`, and their intervals are wide."
    )
    return [scores.table("Sliding windows", method), sampling, _decay(), _speed(), _state()]
