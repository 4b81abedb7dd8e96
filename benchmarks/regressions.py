"""Regression problems with known coefficients, and full-data answers found another way."""

import numpy as np
from scipy.optimize import brentq, minimize

from streamgauge.sketches._losses import LOSSES, SLOPES


def heavy_rows(random: np.random.Generator, rows: int, dimensions: int = 10) -> tuple:
    """Features, targets and the true [coefficients, intercept].

    The noise is Student's t with 1.5 degrees of freedom, so it has no variance. Ten rows are 10,000
    times as long as the others in half of the features, and do not follow the model exactly.
    """
    features = random.standard_normal((rows, dimensions))
    truth = random.standard_normal(dimensions + 1)
    far = random.choice(rows, 10, replace=False)
    features[far, : dimensions // 2] *= 1e4
    targets = features @ truth[:-1] + truth[-1] + random.standard_t(1.5, rows)
    targets[far] += 0.1 * features[far, 0]
    return features, targets, truth


def table(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """[features, 1, target], so that its product with [model, −1] is the residuals."""
    return np.column_stack([features, np.ones(len(targets)), targets])


def model_of(fit: object) -> np.ndarray:
    return np.array([*fit.coefficients, fit.intercept, -1.0])


def orlicz_norm(loss: str, values: np.ndarray, weights: np.ndarray | float = 1.0) -> float:
    sizes = np.abs(values)
    linear, square = float((weights * sizes).sum()), float((weights * sizes**2).sum()) ** 0.5
    if loss in ("l1", "l2"):
        return linear if loss == "l1" else square

    def excess(alpha: float) -> float:
        return float((weights * LOSSES[loss](sizes / alpha)).sum()) ** -0.5 - 1

    return brentq(excess, square / 100, square, rtol=1e-11)


def loss_at(
    loss: str, rows: np.ndarray, model: np.ndarray, scale: float | None = None
) -> tuple[float, np.ndarray]:
    """The Orlicz norm of the residuals, or Σ G(|r| / scale), and its gradient."""
    residuals = rows @ model
    alpha = scale or orlicz_norm(loss, residuals)
    sizes = np.abs(residuals) / alpha
    slopes = SLOPES[loss](sizes)
    pull = (slopes * np.sign(residuals)) @ rows[:, :-1]
    if scale:
        return float(LOSSES[loss](sizes).sum()), pull / scale
    return alpha, pull / (slopes @ sizes)


def optimum(loss: str, rows: np.ndarray, start: np.ndarray, scale: float | None = None) -> float:
    """The least loss on all the rows, by BFGS from `start`. The loss is convex."""
    design, (base, _) = rows[:, :-1], loss_at(loss, rows, start, scale)
    sizes = np.abs(rows @ start)
    alpha = scale or base
    floored = np.maximum(sizes, np.median(sizes)) / alpha
    stiffness = SLOPES[loss](floored) / floored / alpha**2 * (1 / base if scale else 1)
    whiten = np.linalg.inv(np.linalg.cholesky((design.T * stiffness) @ design)).T

    def objective(shift: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss_at(loss, rows, start + np.append(whiten @ shift, 0), scale)
        return value / base, gradient @ whiten / base

    options = {"gtol": 1e-4, "maxiter": 25}
    return base * minimize(objective, np.zeros(len(whiten)), jac=True, options=options).fun
