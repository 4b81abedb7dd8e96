"""Slow, obvious answers from the full vector of counts, to check the sketches against."""

import math

import numpy as np

LOSSES = {
    "l1": lambda x: x,
    "l2": lambda x: x**2,
    "huber": lambda x: np.where(x < 1, x**2 / 2, x - 1 / 2),
    "fair": lambda x: x - np.log(1 + x),
    "l1l2": lambda x: 2 * (np.sqrt(1 + x**2 / 2) - 1),
}


def bisect(rising, target):
    """The positive x at which a rising function reaches the target."""
    low, high = 1e-30, 1e30
    for _ in range(64):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if rising(middle) < target else (low, middle)
    return high


def statistic(name, counts):
    """The named statistic of a vector of counts, or of a mapping's values."""
    counts = list(counts.values()) if hasattr(counts, "values") else counts
    x = np.abs(np.asarray(counts, float))
    x = np.sort(x[x > 0])[::-1]
    kind, *arguments = name.split(":")
    if not len(x):
        return 0.0
    if kind == "orlicz":
        return 1 / bisect(lambda scale: LOSSES[arguments[0]](x * scale).sum(), 1)
    numbers = [float(argument) for argument in arguments]
    if kind in ("box", "ksupport"):
        a, b, c = numbers if kind == "box" else (0, 1, numbers[0])
        theta = np.clip(bisect(lambda scale: np.clip(scale * x, a, b).sum(), c) * x, a, b)
        return math.sqrt((x**2 / theta).sum())
    return float(
        {
            "distinct": lambda: len(x),
            "l1": lambda: x.sum(),
            "l2": lambda: math.sqrt((x**2).sum()),
            "entropy": lambda: -(x / x.sum() * np.log2(x / x.sum())).sum(),
            "lp": lambda p: (x**p).sum() ** (1 / p),
            "moment": lambda p: (x**p).sum(),
            "top": lambda k: x[: int(k)].sum(),
            "rarity": lambda count: (x == count).mean(),
        }[kind](*numbers)
    )


def covers(estimate, truth):
    """Whether an Estimate, or its JSON form, holds the truth but for rounding."""
    _, low, high = estimate.values() if isinstance(estimate, dict) else estimate
    slack = 1e-9 * abs(truth) + 1e-12
    return low - slack <= truth <= high + slack
