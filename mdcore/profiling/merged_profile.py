"""The profile of a dataset. Counts, patterns and Little's test are those of all its rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdcore.data.columns import Table, find_gaps
from mdcore.data.dataset import Dataset
from mdcore.data.numbers import NumberCodec
from mdcore.data.partitions import Partition
from mdcore.estimation.normal_model import Prior, fit_by_em
from mdcore.estimation.pseudo_rows import PseudoRows, compress, merged
from mdcore.events import Event, labelled_as_from_a_batch
from mdcore.numeric.arrays import Ints, side_by_side
from mdcore.numeric.pattern_index import PatternIndex, index_patterns, merged_patterns
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ColumnOptions
from mdcore.profiling.little import LittleTest, little_test_from_model
from mdcore.profiling.patterns import GapCounts
from mdcore.profiling.summary import Profile, WholeTableFigures, profile_table
from mdcore.structure.findings import Structure

_MOST_PATTERN_CELLS = 50_000_000


def profile_dataset(
    dataset: Dataset,
    little_columns: Sequence[str] | None = None,
    *,
    structure: Structure | None = None,
) -> Profile:
    """What predicts the gaps comes from the sample. `structure` is only attached."""
    sample = dataset.sample
    rough = profile_table(sample, little_columns, structure=structure)
    if dataset.is_whole:
        return rough
    plain = (replace(sample.columns[n], options=ColumnOptions()) for n in rough.little.columns)
    codecs = {column.name: NumberCodec(column, column.usable) for column in plain}
    suspects = [(c.name, gap.value) for c in rough.columns for gap in c.disguised]
    parts = dataset.map(partial(_figures_of, sample, codecs, suspects))
    index: PatternIndex | None
    counts, index, data, disguised = next(parts)
    for more_counts, more_index, more_data, more_disguised in parts:
        counts, disguised = counts + more_counts, disguised + more_disguised
        is_small = index is not None and index.missing.size < _MOST_PATTERN_CELLS
        index = merged_patterns(index, more_index) if index and is_small else None
        data = merged(data, more_data)
    little, sampled = rough.little, []
    if data:
        little = _little(data, little)
    elif codecs:
        sampled.append("Little's test")
    found = dict(zip(suspects, disguised.tolist(), strict=True))
    whole = profile_table(
        replace(sample, events=tuple(map(labelled_as_from_a_batch, sample.events))),
        known=WholeTableFigures(counts, index, little, found),
        structure=structure,
    )
    if sampled := sampled + ["the patterns"] * (index is None):
        message = f"Nearly every row has its own pattern, so {' and '.join(sampled)} used a sample."
        return replace(whole, events=(*whole.events, Event("profile_sampled", message)))
    return whole


def _figures_of(
    sample: Table,
    codecs: dict[str, NumberCodec],
    suspects: Sequence[tuple[str, str | float]],
    partition: Partition,
) -> tuple[GapCounts, PatternIndex, PseudoRows | None, Ints]:
    """A partition's gap counts, patterns, rows for Little's test, and count of each suspect."""
    columns, data = sample.like(partition.frame).columns, None
    index = index_patterns([column.missing for column in columns.values()])
    if codecs:
        values = side_by_side(
            [codec.encode(columns[n].series, columns[n].usable) for n, codec in codecs.items()]
        )
        with single_threaded_blas():
            data = compress(values, index_patterns([~columns[name].usable for name in codecs]))
    disguised = [
        find_gaps(name, columns[name].observed, ColumnOptions(missing_values=[value])).sum()
        for name, value in suspects
    ]
    return (
        GapCounts.of(index),
        replace(index, order=index.order[:0]),
        data,
        np.array(disguised, np.int64),
    )


def _little(data: PseudoRows, rough: LittleTest) -> LittleTest:
    if data.width < 2 or not data.missing.any():
        return rough
    try:
        with single_threaded_blas():
            model, result = fit_by_em(data, Prior(), 1e-8, 2000)
    except np.linalg.LinAlgError:
        return LittleTest(rough.columns, reason="some columns are collinear; test fewer")
    if not result.converged:
        return LittleTest(rough.columns, reason="EM did not converge; test fewer columns")
    return little_test_from_model(data, model, rough.columns, rough.left_out)
