"""Array aliases, and the one way in which loops are compiled."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(function: _F) -> _F:
    """Compile a loop that releases the GIL. Sums may be reordered; NaN keeps its meaning."""
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
    }
    try:
        return cast(_F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder, as in a read-only container.
        return cast(_F, numba.njit(**options)(function))


def evenly_spaced(count: int, most: int) -> Ints:
    """At most `most` positions spread over `range(count)`, for screening without a seed."""
    if count <= most:
        return np.arange(count)
    return np.linspace(0, count - 1, most).astype(np.int64)


def united(parts: Iterable[Ints]) -> Ints:
    """The numbers of all the parts, in order and once each.

    `np.unique` hashes whole numbers, which is many times slower than sorting them.
    """
    numbers = np.sort(np.concatenate(list(parts)))
    is_first = np.ones(len(numbers), dtype=bool)
    is_first[1:] = numbers[1:] != numbers[:-1]
    return numbers[is_first]


def bootstrap_counts(rng: np.random.Generator, count: int) -> Floats:
    """How often each of `count` rows comes up in a resample of the same size."""
    return np.bincount(rng.integers(count, size=count), minlength=count).astype(np.float64)


def side_by_side(
    columns: list[Floats], dtype: type = np.float64, order: Ints | None = None
) -> Floats:
    """A row-major matrix of the columns, built in blocks that stay in the cache.

    With an `order`, row i of the matrix is row `order[i]` of the columns.
    """
    places = None if order is None else np.empty_like(order)
    if places is not None:
        places[order] = np.arange(len(places))
    matrix: Floats = np.empty((len(columns[0]), len(columns)), dtype)
    for start in range(0, len(matrix), 2048):
        block = slice(start, start + 2048)
        rows = block if places is None else places[block]
        matrix[rows] = np.array([column[block] for column in columns]).T
    return matrix


def cross_products(matrix: Floats) -> Floats:
    """In double precision, whatever the matrix is kept in."""
    total = np.zeros((matrix.shape[1], matrix.shape[1]))
    for start in range(0, len(matrix), 4096):
        block = matrix[start : start + 4096].astype(np.float64, copy=False)
        total += block.T @ block
    return total


@compiled
def gathered(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    """Those rows and columns in double precision, several times faster than indexing."""
    cells = np.empty((len(rows), len(columns)))
    for i in range(len(rows)):
        for j in range(len(columns)):
            cells[i, j] = matrix[rows[i], columns[j]]
    return cells


@compiled
def gather_into(found: Floats, start: int, matrix: Floats, rows: Ints, columns: Ints) -> None:
    """As `gathered`, into the columns of `found` from `start` on."""
    for i in range(len(rows)):
        for j in range(len(columns)):
            found[i, start + j] = matrix[rows[i], columns[j]]


@compiled
def group_sums(cells: Floats, groups: Ints, is_counted: Bools) -> Floats:
    """Groups × columns. The groups' numbers rise from 0."""
    sums = np.zeros((groups[-1] + 1, cells.shape[1]))
    for i in range(len(cells)):
        for j in range(cells.shape[1] if is_counted[i] else 0):
            sums[groups[i], j] += cells[i, j]
    return sums
