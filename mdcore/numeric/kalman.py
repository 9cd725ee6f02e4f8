"""The Kalman filter and smoother for many unevenly spaced series (Durbin and Koopman 2012).

A series is the sum of four parts: a level of its own, a smooth curve (Matérn 3/2), a rough one
(Ornstein-Uhlenbeck) and white noise. The state holds the level, the curve, its slope and the rough
part. The series lie end to end, and a negative wait marks the first row of each.
"""

import math
from typing import NamedTuple

import numpy as np

from mdcore.numeric.arrays import Bools, Floats, compiled


class Variances(NamedTuple):
    level: float
    smooth: float
    rough: float
    white: float
    smooth_time: float  # About how long each part takes to forget its past.
    rough_time: float


class Gains(NamedTuple):
    """What the filter does at each row. It depends on which rows are seen, not on their values."""

    moves: Floats  # Rows × 6: the level's factor, the curve's 2 × 2 matrix, and the rough factor.
    spreads: Floats  # Rows × 4: the covariance of the state with the value, given earlier rows.
    totals: Floats  # The variance of the value, given earlier rows.
    seen: Bools


def gains(waits: Floats, seen: Bools, variances: Variances) -> Gains:
    return Gains(*_gains(waits, seen, np.array(variances)), seen)


@compiled
def _gains(waits: Floats, seen: Bools, variances: Floats) -> tuple[Floats, Floats, Floats]:
    level, smooth, rough, white, smooth_time, rough_time = variances
    moves, spreads = np.empty((len(waits), 6)), np.empty((len(waits), 4))
    totals, last = np.empty(len(waits)), np.nan
    # The upper triangle of the state's covariance. Plain numbers are faster than an array.
    p00 = p01 = p02 = p03 = p11 = p12 = p13 = p22 = p23 = p33 = 0.0
    keep = a = b = c = d = r = 0.0
    for i in range(len(waits)):
        if waits[i] != last:
            last = waits[i]
            keep, x = (0.0, 0.0) if last < 0 else (1.0, last / smooth_time)
            decay, r = keep * math.exp(-x), keep * math.exp(-abs(last) / rough_time)
            a, b, c, d = decay * (1 + x), decay * x, -decay * x, decay * (1 - x)
        p00 = p00 if keep else level
        p01, p02, p03 = a * p01 + b * p02, c * p01 + d * p02, r * p03
        p13, p23 = r * (a * p13 + b * p23), r * (c * p13 + d * p23)
        t11, t12, t21, t22 = (
            a * p11 + b * p12,
            a * p12 + b * p22,
            c * p11 + d * p12,
            c * p12 + d * p22,
        )
        p11 = a * t11 + b * t12 + smooth * max(1 - a * a - b * b, 0.0)
        p12 = c * t11 + d * t12 - smooth * (a * c + b * d)
        p22 = c * t21 + d * t22 + smooth * max(1 - c * c - d * d, 0.0)
        p33 = r * r * p33 + rough * (1 - r * r)
        s0, s1, s2, s3 = p00 + p01 + p03, p01 + p11 + p13, p02 + p12 + p23, p03 + p13 + p33
        total = totals[i] = max(s0 + s1 + s3, 0.0) + white
        moves[i, 0], moves[i, 1], moves[i, 2], moves[i, 3], moves[i, 4] = keep, a, b, c, d
        moves[i, 5], spreads[i, 0], spreads[i, 1], spreads[i, 2], spreads[i, 3] = r, s0, s1, s2, s3
        if seen[i]:
            k0, k1, k2, k3 = s0 / total, s1 / total, s2 / total, s3 / total
            p00, p01, p02, p03 = p00 - k0 * s0, p01 - k0 * s1, p02 - k0 * s2, p03 - k0 * s3
            p11, p12, p13 = p11 - k1 * s1, p12 - k1 * s2, p13 - k1 * s3
            p22, p23, p33 = p22 - k2 * s2, p23 - k2 * s3, p33 - k3 * s3
    return moves, spreads, totals


@compiled
def surprises(
    values: Floats, moves: Floats, spreads: Floats, totals: Floats, seen: Bools
) -> Floats:
    """For rows × columns: each value less its forecast from the earlier rows that are seen."""
    width = values.shape[1]
    found = np.empty((len(values), width))
    level, curve, slope, rough = np.zeros(width), np.zeros(width), np.zeros(width), np.zeros(width)
    for i in range(len(values)):
        keep, a, b, c, d, r = moves[i]
        weight = 1 / totals[i] if seen[i] else 0.0
        k0, k1 = spreads[i, 0] * weight, spreads[i, 1] * weight
        k2, k3 = spreads[i, 2] * weight, spreads[i, 3] * weight
        for j in range(width):
            x0, x3 = keep * level[j], r * rough[j]
            x1, x2 = a * curve[j] + b * slope[j], c * curve[j] + d * slope[j]
            error = found[i, j] = values[i, j] - x0 - x1 - x3
            level[j], curve[j] = x0 + k0 * error, x1 + k1 * error
            slope[j], rough[j] = x2 + k2 * error, x3 + k3 * error
    return found


@compiled
def smoothed_errors(
    errors: Floats, moves: Floats, spreads: Floats, totals: Floats, seen: Bools
) -> Floats:
    """Turn `surprises` into errors given all other seen rows, and add those errors' variances.

    A row is left out of its own forecast (de Jong 1989). The result is rows × (columns + 1).
    """
    width = errors.shape[1]
    found = np.empty((len(errors), width + 1))
    pulls, weights = np.zeros((width, 4)), np.zeros((4, 4))  # What later rows say of the state.
    pulled = np.empty(4)
    for i in range(len(errors) - 1, -1, -1):
        spread, total, explained = spreads[i], totals[i], 0.0
        for k in range(4):
            pulled[k] = _dot(weights[k], spread)
            explained += pulled[k] * spread[k]
        precision = (1 + explained / total) / total
        found[i, width] = 1 / precision if seen[i] else max(total - explained, 1e-9 * total)
        for j in range(width):
            error = errors[i, j] - _dot(pulls[j], spread)
            found[i, j] = error / total / precision if seen[i] else error
            if seen[i]:
                for k in (0, 1, 3):
                    pulls[j, k] += error / total
            _move_back(pulls[j], moves[i])
        if seen[i]:
            for k in (0, 1, 3):
                for n in range(4):
                    weights[k, n] -= pulled[n] / total
                    weights[n, k] -= pulled[n] / total
                for n in (0, 1, 3):
                    weights[k, n] += precision
        for k in range(4):
            _move_back(weights[k], moves[i])
        for k in range(4):
            _move_back(weights[:, k], moves[i])
    return found


@compiled
def _dot(first: Floats, second: Floats) -> float:
    return float(
        first[0] * second[0] + first[1] * second[1] + first[2] * second[2] + first[3] * second[3]
    )


@compiled
def _move_back(vector: Floats, move: Floats) -> None:
    curve, slope = vector[1], vector[2]
    vector[0], vector[3] = move[0] * vector[0], move[5] * vector[3]
    vector[1], vector[2] = move[1] * curve + move[3] * slope, move[2] * curve + move[4] * slope


@compiled
def simulated(normals: Floats, moves: Floats, variances: Floats) -> Floats:
    """Series drawn from the model alone, from rows × 5 standard normal numbers."""
    found = np.empty(len(normals))
    level_size, smooth_size, rough_size, white_size = np.sqrt(variances[:4])
    level = curve = slope = rough = 0.0
    for i in range(len(normals)):
        keep, a, b, c, d, r = moves[i]
        first = math.sqrt(max(1 - a * a - b * b, 0.0))
        both = -(a * c + b * d) / first if first > 1e-7 else 0.0
        second = math.sqrt(max(1 - c * c - d * d - both * both, 0.0))
        level = level if keep else level_size * normals[i, 0]
        curve, slope = (
            a * curve + b * slope + smooth_size * first * normals[i, 1],
            c * curve + d * slope + smooth_size * (both * normals[i, 1] + second * normals[i, 2]),
        )
        rough = r * rough + rough_size * math.sqrt(1 - r * r) * normals[i, 3]
        found[i] = level + curve + rough + white_size * normals[i, 4]
    return found
