"""The tests of normality for a dataset. They take a sample of any large table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from mdcore import Normality, normality
from mdcore.backend import Dataset, Partition, with_columns
from mdcore_flows.datasets.spooled_source import random_rows

# More than any of the tests takes, so that each still says that it used a sample.
_DRAWN_ROWS = 20_000


def normality_of(
    dataset: Dataset, columns: Sequence[str] | None, seed: int, settings: Mapping[str, Any]
) -> Normality:
    """`settings` are the other arguments of `mdcore.normality`."""
    sample = dataset.sample
    names = [column.name for column in sample.quantities(columns, "The normality test")]
    if dataset.is_whole or not names or seed < 0:
        return normality(sample.frame, names, seed=seed, **settings)

    def drawn(is_complete: bool | None) -> pl.DataFrame:
        def among(partition: Partition) -> Partition:
            own = replace(partition, frame=with_columns(partition.frame, names))
            usable = [column.usable for column in sample.like(own.frame).columns.values()]
            if is_complete is None:
                return own
            return own.take(np.flatnonzero(np.all(usable, axis=0) == is_complete))

        return random_rows(dataset.partitions, _DRAWN_ROWS, seed, among).frame

    # The dataset's own sample will not do, since it has every column's extremes. Complete rows are
    # drawn apart, as they may be rare. The others are there only so that each column varies.
    plain = {key: settings[key] for key in ("beta", "simulations")}
    if settings.keys() == plain.keys():
        return normality(pl.concat([drawn(True), drawn(False)]), names, seed=seed, **plain)
    imputed = normality(drawn(None), names, seed=seed, **settings)
    if imputed.bhep.basis != "calibrated":
        return normality_of(dataset, names, seed, plain)
    found = normality_of(dataset, names, seed, plain | {"simulations": None})
    return replace(found, bhep=imputed.bhep)
