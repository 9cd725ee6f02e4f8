"""Filling each batch, and adding up what was done."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mdcore.data.columns import Table
from mdcore.data.dataset import Batch, Batches
from mdcore.events import EventLog, counted_in_a_batch
from mdcore.imputation.basis import Basis
from mdcore.imputation.imputer import Outcome
from mdcore.imputation.method_choice import Choice
from mdcore.imputation.pipeline import impute_table, rescaled
from mdcore.imputation.result import Fills, Imputed
from mdcore.imputation.shared_fit import fit_basis
from mdcore.options import ImputeOptions

_FILLING = 3


@dataclass(frozen=True)
class Filler:
    """Everything needed to fill any batch, in any process."""

    basis: Basis
    options: ImputeOptions
    choice: Choice

    def __call__(self, batch: Batch, always_pad: bool = False) -> Imputed:
        """The result's rows are numbered as in the whole table, and it holds no source."""
        reference = self.basis.reference
        frame, added = self.basis.padded(batch.frame, always_pad)
        table = replace(
            reference.like(frame, lent=len(added)),
            row_numbers=np.append(batch.rows, reference.numbers[added]),
        )
        imputed = impute_table(
            table, self.options, self.choice, basis=self.basis, stream=(_FILLING, batch.index)
        )
        fills = {name: cells.renumbered(table.numbers) for name, cells in imputed.fills.items()}
        return replace(imputed, fills=fills, source=frame.clear())


def without_values(imputed: Imputed) -> Imputed:
    """For a batch whose fills are stored. The rows that were left empty stay."""
    fills = {
        name: Fills(cells.rows[:0], (), left=cells.left) for name, cells in imputed.fills.items()
    }
    return replace(imputed, fills=fills)


def impute_batches(
    batches: Batches,
    reference: Table,
    options: ImputeOptions,
    choice: Choice,
    progress: Callable[[float], None],
    fill_all: Callable[[Filler], Iterable[Imputed]] | None = None,
) -> tuple[Imputed, Filler]:
    """`fill_all` fills every batch, and may store the fills instead of returning them."""
    events = EventLog()
    events.extend(map(counted_in_a_batch, reference.events))
    basis, fitted = fit_basis(batches, Basis(reference), choice.applied(options), events)
    filler, parts = Filler(basis, options, choice), []
    for part in (fill_all or batches.map)(filler):
        parts.append(part)
        progress(len(parts) / batches.count)
    events.note(
        "batches",
        f"The table was imputed in {batches.count:,} random batches, "
        + ("with parameters from all rows." if fitted else "each with models of its own."),
    )
    return _combined(parts, basis, fitted, events), filler


def _combined(
    parts: list[Imputed], basis: Basis, fitted: Outcome | None, events: EventLog
) -> Imputed:
    events.extend(counted_in_a_batch(event) for part in parts for event in part.events)
    first = parts[0]
    columns = tuple(
        replace(
            own[0],
            model=next((column.model for column in own if column.model), None),
            missing=sum(column.missing for column in own),
            filled=sum(column.filled for column in own),
        )
        for own in zip(*(part.columns for part in parts), strict=True)
    )
    names = [c.name for c in columns if any(c.name in part.fills for part in parts)]
    settings = {**first.settings, **(fitted.settings if fitted else {})}
    settings |= {
        "batches": len(parts),
        "sample_rows": basis.reference.rows,
        "shared": float(bool(fitted)),
    }
    traces = (
        (rescaled(t, basis.encoded[t.column]) for t in fitted.traces) if fitted else first.traces
    )
    return replace(
        first,
        columns=columns,
        events=events.freeze(),
        converged=all(part.converged for part in parts) and (fitted is None or fitted.converged),
        settings=settings,
        traces=tuple(trace for trace in traces if trace.column in names),
        fills={
            name: _all_of(part.fills[name] for part in parts if name in part.fills)
            for name in names
        },
        fit_test=first.fit_test if len(parts) == 1 else None,
    )


def _all_of(fills: Iterable[Fills]) -> Fills:
    return reduce(Fills.joined, fills)
