"""Error against stored bytes, with DataSketches at equal bytes. Its sketches each answer one
question; ours answers all of them from the same bytes.

![Error against bytes](size.png)"""

from collections import defaultdict
from typing import Any

import datasketches
import numpy as np
import pyarrow as pa

from benchmarks.harness import ROOT, Table, p95, percent, zipf
from streamgauge.sketches import UniversalSketch

_BUDGETS, _SEEDS, _TOP = [4 << 10, 16 << 10, 64 << 10, 256 << 10], 12, 100
_EVENTS, _ITEMS = 1_000_000, 500_000
_QUESTIONS = ("distinct", f"top:{_TOP}", "l2", "entropy")


def _largest_within(sketches: dict[int, Any], size: int) -> Any:
    return sketches[max(bytes_ for bytes_ in sketches if bytes_ <= size)]


def _trial(seed: int, errors: dict[tuple[int, str], list[float]]) -> None:
    stream = zipf(np.random.default_rng(seed), _EVENTS, _ITEMS, 1)
    names = pa.array(stream + seed * _ITEMS).cast(pa.string())
    counts = np.sort(np.unique(stream, return_counts=True)[1])[::-1].astype(float)
    entropy = -(counts / _EVENTS * np.log2(counts / _EVENTS)).sum()
    truths = dict(
        zip(
            _QUESTIONS,
            (len(counts), counts[:_TOP].sum(), np.linalg.norm(counts), entropy),
            strict=True,
        )
    )
    texts, distinct = names.to_pylist(), names.unique().to_pylist()
    hlls, frequents = {}, {}
    for power in range(11, 20):
        hll = datasketches.hll_sketch(power, datasketches.tgt_hll_type.HLL_4)
        for text in distinct:
            hll.update(text)
        hlls[len(hll.serialize_compact())] = hll
    for power in range(6, 16):
        frequent = datasketches.frequent_strings_sketch(power)
        for text in texts:
            frequent.update(text)
        frequents[int(0.75 * 2**power) * 19] = frequent  # when full, with these labels
    for budget in _BUDGETS:
        sketch = UniversalSketch(budget)
        sketch.update_many(names)
        size, profile = len(sketch.to_bytes()), sketch.profile()
        errors[budget, "bytes"].append(size)
        for name, truth in truths.items():
            errors[budget, name].append(profile.stat(name).value / truth - 1)
        errors[budget, "hll"].append(_largest_within(hlls, size).get_estimate() / len(counts) - 1)
        kind = datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES
        listed = _largest_within(frequents, size).get_frequent_items(kind)
        found = sum(sorted((entry[1] for entry in listed), reverse=True)[:_TOP])
        errors[budget, "frequent"].append(found / truths[f"top:{_TOP}"] - 1)


def _plot(sizes: list[float], lines: dict[str, list[float]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for (label, errors), color in zip(
        lines.items(), ["C0", "C1", "C2", "C3", "C0", "C1"], strict=True
    ):
        style = "s--" if "DataSketches" in label else "o-"
        axes.loglog(sizes, 100 * np.maximum(errors, 1e-5), style, color=color, label=label)
    axes.set(xlabel="stored KiB", ylabel="95th-percentile error, % (at least 0.001)")
    axes.set_xticks(sizes, [f"{size:.0f}" for size in sizes])
    axes.xaxis.minorticks_off()
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8, loc="lower left")
    figure.savefig(ROOT / "docs" / "benchmarks" / "size.png", dpi=110, metadata={"Software": None})


def run() -> list[Table]:
    errors: dict[tuple[int, str], list[float]] = defaultdict(list)
    for seed in range(_SEEDS):
        _trial(seed, errors)
    labels = {name: name for name in _QUESTIONS}
    labels |= {
        "hll": "distinct, DataSketches HLL",
        "frequent": f"top:{_TOP}, DataSketches frequent items",
    }
    sizes = [float(np.mean(errors[budget, "bytes"])) / 1024 for budget in _BUDGETS]
    lines = {
        label: [p95(errors[budget, name]) for budget in _BUDGETS] for name, label in labels.items()
    }
    _plot(sizes, lines)
    return [
        Table(
            "95th-percentile error",
            f"{_EVENTS:,} events, Zipf 1 over {_ITEMS:,} items, {_SEEDS} streams. Stored bytes "
            "include the items' text. Each DataSketches sketch is the largest that fits in our "
            "stored bytes by itself. Its HLL wins on distinct counts by far; it has nothing for "
            "L2 or entropy.",
            ["`max_bytes`, KiB", "Stored KiB", *lines],
            [
                [
                    budget >> 10,
                    f"{sizes[row]:.0f}",
                    *(percent(line[row]) for line in lines.values()),
                ]
                for row, budget in enumerate(_BUDGETS)
            ],
        )
    ]
