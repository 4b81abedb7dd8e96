"""`RegressionSketch` beside a uniform sample of as many rows, and beside all the rows."""

import time

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
from scipy.optimize import minimize

from benchmarks.harness import Table, data, percent
from benchmarks.regressions import heavy_rows, loss_at, model_of, optimum, orlicz_norm, table
from streamgauge.sketches import RegressionSketch, SlidingSketch

ROWS, KEPT, SEEDS = 1_000_000, 3000, 5
LOSSES = ["l1", "l2", "huber", "fair", "l1l2"]


def _rivals(features: np.ndarray, targets: np.ndarray, seed: int) -> list[RegressionSketch]:
    """One pass, 100 shards merged one by one, and a uniform sample."""
    single, merged, uniform = (RegressionSketch(features.shape[1], KEPT, seed) for _ in range(3))
    single.update_many(features, targets)
    for shard in zip(np.array_split(features, 100), np.array_split(targets, 100), strict=True):
        part = merged.empty()
        part.update_many(*shard)
        merged.merge(part)
    picks = np.random.default_rng(seed).choice(len(targets), KEPT, replace=False)
    uniform.update_many(features[picks], targets[picks], np.full(KEPT, len(targets) / KEPT))
    return [single, merged, uniform]


def _excess(rows: np.ndarray, seeds: int) -> tuple[list[list[str]], list]:
    runs = [_rivals(rows[:, :-2], rows[:, -1], seed) for seed in range(seeds)]
    lines = []
    for loss, scale in [("huber", None), *((loss, "norm") for loss in LOSSES)]:
        fits = [[rival.fit(loss, scale=scale) for rival in run] for run in runs]
        models, unit = [[model_of(fit) for fit in run] for run in fits], fits[0][0].scale
        losses = np.array([[loss_at(loss, rows, one, unit)[0] for one in run] for run in models])
        least = min(optimum(loss, rows, models[0][0], unit), losses.min())
        name = f"{loss}, fitted scale {unit:.3g} (the default)" if unit else f"{loss} norm"
        lines.append([name, *(percent(round(x, 9)) for x in losses.max(axis=0) / least - 1)])
    return lines, runs


def _worst_l1(rows: np.ndarray, kept: np.ndarray, weights: np.ndarray, starts: list) -> float:
    """The largest distortion that gradient ascent finds, in either direction."""
    worst = 0.0
    for sign, start in starts:

        def gain(x: np.ndarray, sign: int = sign) -> tuple[float, np.ndarray]:
            full, part = rows @ x.astype(rows.dtype), kept @ x
            whole, sampled = float(np.abs(full).sum()), weights @ np.abs(part)
            slope = (weights * np.sign(part)) @ kept / sampled - np.sign(full) @ rows / whole
            return -sign * np.log(sampled / whole), -sign * slope

        found = minimize(gain, start, jac=True, method="L-BFGS-B", options={"maxfun": 25})
        worst = max(worst, abs(np.exp(-sign * found.fun) - 1))
    return worst


def _distortion(rows: np.ndarray, rivals: list[RegressionSketch]) -> list[list[str]]:
    random = np.random.default_rng(0)
    # In the basis `round_`, no direction is much longer in L1 than another.
    white = round_ = np.linalg.inv(np.linalg.qr(rows, mode="r"))
    for _ in range(4):
        lengths = np.linalg.norm(rows @ round_, axis=1, keepdims=True)
        round_ = np.linalg.inv(np.linalg.qr(rows / np.sqrt(lengths), mode="r"))
    samples = [(table(f, t), w) for f, t, w in (rival.sample() for rival in rivals)]
    tries = [basis @ random.standard_normal(12) for basis in [np.eye(12), white, round_] * 10]
    lines, errors = [], {}
    for loss in ("l1", "l2", "huber"):
        full = np.array([orlicz_norm(loss, rows @ x) for x in tries])
        errors[loss] = [[orlicz_norm(loss, m @ x, w) for x in tries] / full - 1 for m, w in samples]
        lines.append([f"{loss}, 30 random", *(np.abs(error).max() for error in errors[loss])])
    turned, searched = (rows @ round_).astype(np.float32), []
    for (kept, weights), error in zip(samples, errors["l1"], strict=True):
        picks = [(sign, tries[int(np.argmax(sign * error))]) for sign in (1, -1)]
        starts = [(sign, np.linalg.solve(round_, x)) for sign, x in picks]
        starts += [(sign, random.standard_normal(12)) for sign in (1, -1)]
        starts = [(sign, x / np.linalg.norm(x)) for sign, x in starts]
        searched.append(_worst_l1(turned, kept @ round_, weights, starts))
    spectra = [np.linalg.svd(m * np.sqrt(w)[:, None] @ white, compute_uv=False) for m, w in samples]
    lines.append(["l1, worst found", *searched])
    lines.append(["l2, worst of all", *(np.abs(values - 1).max() for values in spectra)])
    return [[name, *(percent(round(x, 9)) for x in figures)] for name, *figures in lines]


def _speed(features: np.ndarray, targets: np.ndarray) -> list[list[str]]:
    lines = []
    for batch in (1000, 65_536):
        sketch, start = RegressionSketch(10), time.process_time()
        for first in range(0, ROWS, batch):
            sketch.update_many(features[first : first + batch], targets[first : first + batch])
        size, seconds = len(sketch.to_bytes()), time.process_time() - start
        fits = []
        for loss in ("huber", "l1"):
            start = time.process_time()
            sketch.fit(loss)
            fits.append(f"{1000 * (time.process_time() - start):.0f} ms")
        kept = len(sketch.sample()[1])
        lines.append(
            [f"{batch:,}", f"{ROWS / seconds / 1e6:.1f}M", f"{kept:,}", f"{size:,}", *fits]
        )
    return lines


def _regimes() -> list[list[str]]:
    window, random = 200_000, np.random.default_rng(1)
    (*before, old), (*after, new) = heavy_rows(random, 2 * window), heavy_rows(random, window)
    features, targets = (np.concatenate(pair) for pair in zip(before, after, strict=True))
    recent, whole = SlidingSketch(last=window, sketch=RegressionSketch(10)), RegressionSketch(10)
    lines, step = [], window // 4
    for stop in range(step, 3 * window + 1, step):
        for sketch in (recent, whole):
            sketch.update_many(features[stop - step : stop], targets[stop - step : stop])
        if stop >= 2 * window:
            models = [model_of(sketch.fit("l1"))[:-1] for sketch in (recent.window(), whole)]
            gaps = [np.linalg.norm(model - new) / np.linalg.norm(old - new) for model in models]
            size = f"{len(recent.to_bytes()) / 1e6:.1f} MB"
            lines.append([f"{stop / window - 2:.2f}", *(f"{gap:.2f}" for gap in gaps), size])
    return lines


def _flights() -> np.ndarray:
    flights = pq.read_table(data("flights-3m.parquet"))[::3]
    when = flights["date"]
    hubs = [pc.equal(flights["origin"], hub) for hub in ("ORD", "SFO", "SEA")]
    columns = [flights["distance"], pc.hour(when), pc.day_of_week(when), pc.month(when), *hubs]
    return table(np.column_stack(columns).astype(float), flights["delay"].to_numpy())


def run() -> list[Table]:
    features, targets, _ = heavy_rows(np.random.default_rng(0), ROWS)
    rows, names = table(features, targets), ["Sketch", "100 shards merged", "Uniform sample"]
    excess, runs = _excess(rows, SEEDS)
    return [
        Table(
            "Loss above the full-data optimum",
            "1,000,000 rows of 10 features: Student's t noise of 1.5 degrees of freedom and ten "
            "rows of very high leverage. Each method keeps 3,000 rows; its model is scored on all "
            f"the rows. The worst of {SEEDS} seeds. The target is 2%.",
            ["Loss", *names],
            excess,
        ),
        Table(
            "Distortion of the embedding",
            "The largest |‖Mx‖ / ‖Ax‖ − 1| on the same rows. A holds the features, a constant "
            "and the target. The worst L2 direction is exact, from an SVD; the worst L1 direction "
            "is searched for by gradient ascent from four starts. The target is 10%.",
            ["Norm and directions", *names],
            _distortion(rows, runs[0]),
        ),
        Table(
            "Speed and size",
            "The same rows, in CPU time on one core. The target is 1M rows a second.",
            ["Batch", "Rows a second", "Rows kept", "Bytes", "Huber fit", "L1 fit"],
            _speed(features, targets),
        ),
        Table(
            "A change of regime",
            "Rows as above, whose model changes after 400,000 rows; a `SlidingSketch` of the last "
            "200,000. The L1 fit's distance from the new model, as a share of the old model's. The "
            "target is to follow within one window.",
            ["Windows since the change", "Sliding", "All rows so far", "Sliding state"],
            _regimes(),
        ),
        Table(
            "Flight delays: loss above the full-data optimum",
            "Every third of 3,000,000 US flights of 2001: minutes of delay from distance, hour, "
            "weekday, month and three indicators of the origin. The worst of 3 seeds.",
            ["Loss", *names],
            _excess(_flights(), 3)[0],
        ),
    ]
