"""Boosted trees as arrays. The libraries can save theirs only by pickle or in their own formats."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Floats, Ints, compiled

# The rows that each ensemble learns from, and those that tell it when to stop.
Splits = Sequence[tuple[Ints, Ints]]
_BLOCK = 128


@dataclass(frozen=True)
class Growth:
    learning_rate: float
    most_rounds: int
    leaves: int
    smallest_leaf: int


@dataclass(frozen=True)
class Ensemble(Storable, tag="boosted trees"):
    """The nodes of all trees, end to end. A leaf's cut is its value, and it is its own child."""

    baseline: Floats  # One for each output. The trees take turns at the outputs.
    roots: Ints
    depths: Ints
    predictor: Ints
    cut: Floats
    children: Ints
    is_binary: bool  # Then the trees score only the second of two levels.

    @classmethod
    def of_nodes(
        cls,
        baseline: Floats,
        sizes: Ints,
        predictor: Ints,
        cut: Floats,
        children: Ints,
        is_binary: bool,
    ) -> "Ensemble":
        """A leaf's predictor is -1. Children are numbered within their tree, which has `sizes`."""
        roots, is_leaf = np.cumsum(sizes) - sizes, predictor < 0
        children = children + np.repeat(roots, sizes)[:, None]
        children[is_leaf] = np.flatnonzero(is_leaf)[:, None]
        narrow = np.maximum(predictor, 0).astype(np.uint32), children.astype(np.uint32)
        return cls(baseline, roots, _depths(roots, children), narrow[0], cut, narrow[1], is_binary)  # type: ignore[arg-type]

    def predict(self, rows: Floats) -> Floats:
        """Rows × outputs: a number, or the score of each level."""
        trees = self.roots, self.depths, self.predictor, self.cut, self.children
        found = _summed(np.ascontiguousarray(rows), len(self.baseline), *trees) + self.baseline
        return np.column_stack([np.zeros(len(rows)), found]) if self.is_binary else found


@compiled
def _depths(roots: Ints, children: Ints) -> Ints:
    """Both libraries number a node after its parent."""
    own, depths = np.zeros(len(children), np.int64), np.zeros(len(roots), np.int64)
    tree = -1
    for node in range(len(children)):
        tree += tree + 1 < len(roots) and node == roots[tree + 1]
        if children[node, 0] != node:
            own[children[node, 0]] = own[children[node, 1]] = own[node] + 1
        depths[tree] = max(depths[tree], own[node])
    return depths


@compiled
def _summed(
    rows: Floats,
    outputs: int,
    roots: Ints,
    depths: Ints,
    predictor: Ints,
    cut: Floats,
    children: Ints,
) -> Floats:
    """A block of rows goes down a tree in step. With no branch to guess, that is much faster."""
    sums, nodes = np.zeros((len(rows), outputs)), np.zeros(_BLOCK, np.uint32)
    for start in range(0, len(rows), _BLOCK):
        block, found = rows[start : start + _BLOCK], sums[start : start + _BLOCK]
        for tree in range(len(roots)):
            nodes[:] = roots[tree]
            for _ in range(depths[tree]):
                for i in range(len(block)):
                    node = nodes[i]
                    nodes[i] = children[node, np.uint32(block[i, predictor[node]] > cut[node])]
            for i in range(len(block)):
                found[i, tree % outputs] += cut[nodes[i]]
    return sums
