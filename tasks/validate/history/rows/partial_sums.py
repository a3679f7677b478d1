"""Find a consignee or an item that is exactly the sum of some others, as a region is of its stores.

Each id's sales are hashed into a short vector (a count sketch), which keeps sums. An id whose
vector is a combination of smaller ids' vectors, with every coefficient 0 or 1, is their total.
"""

import numpy as np

from consignflow.model.records import Flags, Floats
from consignflow.schemas.inputs import LINE_KEY
from consignflow.schemas.sales import Sales
from consignflow.tasks.validate.history.rows.access import id_numbers

_MOST_IDS, _MOST_ROWS = 100, 2_000_000
"""Larger histories are not searched."""
_BUCKETS = 251
_SPARE_VALUES = 10
"""A total has this many more distinct values than there are ids that could explain them."""


def partial_sums(sales: Sales, name: str, is_used: Flags) -> Flags:
    """Mark the lines of the ids in column `name` that sum other ids, among the lines in use."""
    if (
        not 3 <= sales.lines[name].n_unique() <= _MOST_IDS
        or sum(map(len, sales.chunks)) > _MOST_ROWS
    ):
        return np.zeros_like(is_used)
    (other,) = set(LINE_KEY) - {name}
    ids, others = (id_numbers(sales, n).to_numpy().astype(np.int64) for n in (name, other))
    sketches = np.zeros((ids.max() + 1, _BUCKETS))
    for chunk in sales.chunks:
        line, day = chunk["line"].to_numpy(), chunk["date"].to_physical().to_numpy()
        cell = ids[line] * _BUCKETS + (others[line] * 97 + day) % _BUCKETS
        np.add.at(sketches.reshape(-1), cell, chunk["quantity"].to_numpy() * is_used[line])
    is_sum: Flags = _are_sums(sketches)[ids]
    return is_sum


def _are_sums(vectors: Floats) -> Flags:
    """Mark the vectors that add up several smaller ones, by Gram–Schmidt orthogonalisation."""
    is_sum = np.zeros(len(vectors), bool)
    parts: list[int] = []
    basis = np.zeros((0, vectors.shape[1]))
    for at in np.argsort(vectors.sum(axis=1), kind="stable"):
        vector = vectors[at]
        rest = vector - basis @ vector @ basis
        rest -= basis @ rest @ basis
        if (length := np.linalg.norm(rest)) > 1e-10 * np.linalg.norm(vector):
            parts.append(at)
            basis = np.vstack([basis, rest / length])
        elif len(np.unique(vector)) >= len(parts) + _SPARE_VALUES:
            weights = np.linalg.lstsq(vectors[parts].T, vector)[0]
            is_part = weights > 0.5
            is_sum[at] = is_part.sum() > 1 and np.allclose(weights, is_part, atol=1e-6)
    return is_sum
