"""The stored form of one replica's matrix."""

from typing import Any

import numpy as np

from streamgauge.sketches._codec import pack_numbers, require, unpack_numbers
from streamgauge.sketches.markov._flows import LOW, MOST_FACTOR, SHIFT, Flows, Plan
from streamgauge.sketches.markov._witnesses import DRAWS

#: A sketch's weights may add up to this, so that no square overflows.
MOST_WEIGHT = 1e150
_ARRAYS = ("left", "right", "degrees", "witnesses", "sources", "targets", "weights")
FLOWS = {
    "type": "record",
    "name": "Flows",
    "fields": [
        {"name": "mass", "type": "double"},
        {"name": "rank", "type": "long"},
        *({"name": name, "type": "bytes"} for name in _ARRAYS),
    ],
}


def pack_flows(flows: Flows) -> dict[str, Any]:
    keys, weights = flows.pairs()
    return {
        "mass": flows.mass,
        "rank": flows.left.shape[1],
        "left": flows.left.astype("<f4").tobytes(),
        "right": flows.right.astype("<f4").tobytes(),
        "degrees": pack_numbers(flows.degrees),
        "witnesses": pack_numbers(flows.witnesses),
        "sources": pack_numbers(np.diff(keys >> SHIFT, prepend=0)),
        "targets": pack_numbers(keys & LOW),
        "weights": pack_numbers(weights),
    }


def unpack_flows(record: dict[str, Any], plan: Plan, states: int) -> Flows:
    flows, rank = Flows(plan), record["rank"]
    degrees = unpack_numbers(record["degrees"])
    rows = len(degrees) // 2
    require(len(degrees) == 2 * rows <= 2 * states, "there are more degrees than states")
    require(0 <= rank <= plan.rank, "the factors are too wide")
    flows.mass, flows.degrees = record["mass"], degrees.reshape(rows, 2)
    require(0 <= flows.mass <= MOST_WEIGHT and bool(flows.mass) == bool(rows), "the mass is wrong")
    require(((degrees >= 0) & (degrees <= 1.001 * flows.mass)).all(), "a degree is impossible")
    require(np.allclose(flows.degrees.sum(axis=0), flows.mass, 1e-6, 0), "degrees do not add up")
    require(rows or not rank, "factors without rows have columns")
    for side in ("left", "right"):
        require(len(record[side]) == 4 * rows * rank, "a factor has the wrong length")
        factor = np.frombuffer(record[side], "<f4").astype(np.float32).reshape(rows, rank)
        require((np.abs(factor) <= MOST_FACTOR).all(), "a factor is out of range")
        setattr(flows, side, factor)
    witnesses = unpack_numbers(record["witnesses"], DRAWS * rows)
    require(((witnesses >= 0) & (witnesses < rows)).all(), "a sampled target is no state")
    flows.witnesses = witnesses.astype(np.int32).reshape(rows, DRAWS)
    weights = unpack_numbers(record["weights"])
    require(len(weights) <= plan.capacity(states), "there are too many pairs")
    require(((weights > 0) & (weights <= MOST_WEIGHT)).all(), "a weight is impossible")
    gaps, targets = (unpack_numbers(record[name], len(weights)) for name in ("sources", "targets"))
    require(max(record["sources"][0], record["targets"][0]) < 3, "a state's number is not whole")
    ends = np.array([gaps.cumsum(), targets], np.int64)
    require(((ends >= 0) & (ends < states)).all(), "a pair names no state")
    keys = ends[0] << SHIFT | ends[1]
    require((np.diff(keys) > 0).all(), "the pairs are out of order")
    flows.hold(keys, weights)
    return flows
