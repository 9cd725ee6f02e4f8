"""What an incremental run found changed, and what became of the fills."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mdcore.backend import structure_words

_REASONS = {
    "row_changed": "because their row changed",
    "rule": "because a rule now asks for another value",
    "neighbour": "because a new value stands beside their gap",
}


@dataclass(frozen=True)
class Changes:
    """Fills count as cells, whatever m is. The rows are None if every fill was drawn."""

    model_run_id: str  # The run that fitted the model.
    refit_reason: str | None  # Why this run did.
    redraw_reason: str | None = None  # Why it kept no fill.
    rows_new: int | None = None
    rows_changed: int | None = None
    rows_deleted: int | None = None
    fills_new: int = 0
    fills_kept: int = 0
    fills_redrawn: Mapping[str, int] = field(default_factory=dict)  # By the reason.
    fills_replaced: int = 0  # By a value that the source now has.

    def sentences(self) -> list[str]:
        counted, redrawn = structure_words.counted, sum(self.fills_redrawn.values())
        model = f"The model is that of run {self.model_run_id}."
        if self.refit_reason:
            model = f"A model was fitted, because {self.refit_reason}."
        if self.rows_new is None:
            why = f", because {self.redraw_reason}" * (self.redraw_reason != self.refit_reason)
            kept = "" if self.fills_new or not redrawn else f" None was kept{why}."
            return [model, f"{counted(self.fills_new + redrawn, 'cell')} filled.{kept}"]
        reasons = [f"{count:,} {_REASONS[key]}" for key, count in self.fills_redrawn.items()]
        return [
            f"Rows: {self.rows_new:,} new, {self.rows_changed:,} changed, "
            f"{self.rows_deleted:,} deleted.",
            f"Fills: {self.fills_new:,} new, {self.fills_kept:,} kept, {redrawn:,} redrawn"
            + f" ({'; '.join(reasons)})" * bool(reasons)
            + f", {self.fills_replaced:,} replaced by real values" * bool(self.fills_replaced)
            + ".",
            model,
        ]
