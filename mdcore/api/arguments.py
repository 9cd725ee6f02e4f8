"""Checking the arguments that several public functions share."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdcore.errors import InputError
from mdcore.numeric.arrays import Floats
from mdcore.options import StructureOptions, as_names, parse_options

StructureSettings = StructureOptions | Mapping[str, Any] | bool


def as_structure(given: StructureSettings | None) -> StructureOptions:
    return parse_options(StructureOptions, {} if given is None else given, "structure")


def check_seed(seed: int | None) -> None:
    try:
        np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError("The seed cannot be used. Pass a whole number of 0 or more.") from None


def as_numbers(given: ArrayLike, argument: str) -> Floats:
    try:
        return np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"`{argument}` cannot be read as an array. Pass only numbers, in rows of one length."
        ) from None


def as_margins(given: Sequence[Sequence[str]], known: Collection[str]) -> list[Sequence[str]]:
    """Each margin as a list of columns. A string joins its columns with colons."""
    return [
        margin.split(":") if isinstance(margin, str) and ":" in margin else as_names(margin, known)
        for margin in (as_names(given, known) if isinstance(given, str) else given)
    ]
