"""`streamgauge regress`."""

import argparse
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from streamgauge.pipelines import _flags
from streamgauge.pipelines._errors import WrongCall, checking

SUMMARY = "a linear model that resists outliers, under Huber's loss, L1 or another"


def _scale(text: str) -> float | str:
    try:
        return text if text == "norm" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor norm") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--target", required=True, metavar="COL", help="what is predicted")
    add("--features", type=_flags.columns, required=True, metavar="COL[,COL]", help="from what")
    add("--loss", default="huber", metavar="NAME", help="l1, l2, huber, fair or l1l2 (huber)")
    add(
        "--scale",
        type=_scale,
        metavar="SIZE",
        help="the residual, in the target's units, at which the loss turns from square to linear "
        "(twice the median residual); norm minimises the Orlicz norm, which is near least squares",
    )
    add("--no-intercept", action="store_true", help="force the model through the origin")
    add("--weight", metavar="COL", help="each row's weight, which must not be negative (1)")
    add("--max-rows", type=_flags.count, default=3000, metavar="N", help="in a sketch (3000)")
    _flags.add_job(parser)


def run(arguments: argparse.Namespace) -> None:
    features, intercept = arguments.features, not arguments.no_intercept
    if len(set(features)) < len(features):
        raise WrongCall("--features names a column twice")
    if arguments.target in features:
        raise WrongCall(f"--target {arguments.target} is also one of --features")
    if intercept and "intercept" in features:
        raise WrongCall("a feature called intercept needs --no-intercept")
    from streamgauge.pipelines._job import run_job
    from streamgauge.pipelines._task import Task
    from streamgauge.sketches import RegressionSketch

    options = {"loss": arguments.loss, "scale": arguments.scale, "intercept": intercept}
    with checking():
        sketch = RegressionSketch(len(features), arguments.max_rows, arguments.seed)
        sketch.fit(**options)  # refuses a wrong option before any input is read
    columns = {"features": features, "targets": arguments.target, "weights": arguments.weight}
    run_job(
        arguments, Task(sketch, columns, functools.partial(_answer, features, options), _refuse)
    )


def _answer(features: Sequence[str], options: Mapping[str, Any], sketch: Any) -> dict[str, Any]:
    fit = sketch.fit(**options)
    model = dict(zip(features, fit.coefficients, strict=True))
    if options["intercept"]:
        model["intercept"] = fit.intercept
    return {
        "exact": fit.exact,
        "coefficients": {name: _number(value) for name, value in model.items()},
        "loss": _number(fit.loss),
        "scale": fit.scale,
        "rank": fit.rank,
    }


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _refuse(inputs: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    from streamgauge.pipelines._task import unfit_weights
    from streamgauge.sketches.regression._sketch import MOST_VALUE

    huge = (abs(inputs["features"]) > MOST_VALUE).any(axis=1) | (
        abs(inputs["targets"]) > MOST_VALUE
    )
    yield f"a value is beyond {MOST_VALUE:g} in size", huge
    yield from unfit_weights(inputs)
