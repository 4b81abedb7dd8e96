"""Markov chains with known groups, and exact batch answers, for the benchmark and the tests."""

import bisect
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

#: The group of each of the 12 states in section 5.8 of Yang, "Taming Big Data by Streaming".
TWELVE_GROUPS = np.array([0, 1, 0, 2, 0, 1, 0, 2, 2, 1, 2, 1])


def twelve_states() -> np.ndarray:
    """That chain's transition matrix: each entry depends on the two groups alone, with no loops."""
    between = np.array([[0.0463, 0.1344, 0.0808], [0.1615, 0.0273, 0.068], [0.147, 0.103, 0.0]])
    matrix = between[np.ix_(TWELVE_GROUPS, TWELVE_GROUPS)] * (1 - np.eye(12))
    return matrix / matrix.sum(axis=1, keepdims=True)


def walk(random: np.random.Generator, matrix: np.ndarray, steps: int) -> np.ndarray:
    edges = matrix.cumsum(axis=1)[:, :-1].tolist()
    states = [int(random.integers(len(matrix)))]
    for draw in random.random(steps).tolist():
        states.append(bisect.bisect(edges[states[-1]], draw))
    return np.array(states)


def planted(
    random: np.random.Generator, states: int, groups: int, steps: int, stay: float = 0.7
) -> np.ndarray:
    """A walk in which state s is of group s % groups. With chance `stay` a step keeps to its
    group, and otherwise it draws any group; within the group it lands anywhere."""
    jumps = random.integers(groups, size=steps + 1) * (random.random(steps + 1) >= stay)
    return jumps.cumsum() % groups + groups * random.integers(states // groups, size=steps + 1)


def agreement(groups: Sequence[Sequence[str]], truth: dict[str, object]) -> int:
    """How many states are in their true group, under the best one-to-one naming of the groups."""
    names = {name: place for place, name in enumerate(set(truth.values()))}
    overlap = np.zeros((len(groups), len(names)))
    for place, group in enumerate(groups):
        np.add.at(overlap[place], [names[truth[state]] for state in group], 1)
    return int(overlap[linear_sum_assignment(overlap, maximize=True)].sum())


def numbered(labels: np.ndarray) -> dict[str, object]:
    return {str(state): label for state, label in enumerate(labels.tolist())}
