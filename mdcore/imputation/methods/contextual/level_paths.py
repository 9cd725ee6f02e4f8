"""A category in time, as a Markov chain that keeps its level or starts afresh."""

import numpy as np

from mdcore.numeric.arrays import Floats, Ints, compiled


def persistence_of(codes: Ints, before: Ints, points: Floats, shares: Floats) -> float:
    rows = np.flatnonzero((codes >= 0) & (before >= 0))
    if not len(rows):
        return 0.0
    chance, same = shares @ shares, np.sum(codes[rows] == codes[before[rows]]) / (len(rows) + 0.5)
    wait = max(float(np.median(points[rows] - points[before[rows]])), 0.01)
    return float(max((same - chance) / (1 - chance), 0) ** (1 / wait))


@compiled
def pull(
    codes: Ints, others: Ints, rows: Ints, points: Floats, shares: Floats, persistence: float
) -> Floats:
    """Rows × levels: the log odds that another row adds, in a chain that stays or starts afresh."""
    found = np.zeros((len(rows), len(shares)))
    for i in range(len(rows)):
        if others[i] >= 0 and codes[others[i]] >= 0 and persistence > 0:
            level = codes[others[i]]
            stays = persistence ** max(abs(points[rows[i]] - points[others[i]]), 0.01)
            found[i, level] = np.log1p(stays / (1 - stays) / shares[level])
    return found


@compiled
def drawn_in_turn(
    scores: Floats,
    gaps: Ints,
    codes: Ints,
    before: Ints,
    after: Ints,
    points: Floats,
    shares: Floats,
    persistence: float,
    weight: float,
    uniforms: Floats,
) -> Ints:
    """Each gap follows the one before it, so that a run of gaps is drawn as a path."""
    for i in range(len(gaps)):
        row = gaps[i]
        others = np.array([row - 1 if i and gaps[i - 1] == row - 1 else before[row], after[row]])
        pulls = pull(codes, others, np.array([row, row]), points, shares, persistence)
        own = scores[i] + weight * (pulls[0] + pulls[1])
        totals = np.cumsum(np.exp(own - own.max()))
        codes[row] = min(np.searchsorted(totals, uniforms[row] * totals[-1]), len(totals) - 1)
    return codes[gaps]
