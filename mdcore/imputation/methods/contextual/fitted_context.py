"""A chain with context under fixed parameters, for rows that it was not fitted on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.imputation.context import Context
from mdcore.imputation.imputer import FittedImputer, NewRows
from mdcore.imputation.methods.contextual.new_row_scope import among_new_gaps
from mdcore.imputation.methods.contextual.pilot import Models, draw_into, placed, placement_of
from mdcore.imputation.methods.contextual.placed_rows import Filling
from mdcore.imputation.methods.contextual.related_variables import RelatedVariable
from mdcore.imputation.methods.contextual.scope import LARGE_TABLE
from mdcore.imputation.methods.contextual.seasons import Timing
from mdcore.imputation.request import incomplete
from mdcore.numeric.arrays import Floats
from mdcore.numeric.noise import RowNoise, scrambled


@dataclass(frozen=True)
class FittedContext(FittedImputer, tag="chain with context"):
    """New rows are placed among the fitted ones. The models and fills go by imputation."""

    donors: Sequence[Variable]
    context: Context
    timing: Timing | None
    related: Sequence[RelatedVariable]
    sweeps: int
    seed: int
    opening: Sequence[Models]
    later: Sequence[Models]
    donor_fills: Sequence[Mapping[str, Floats]]
    gives_best_values: bool = False

    def for_best_values(self) -> "FittedContext":
        return replace(self, gives_best_values=True)

    def in_haste(self) -> "FittedContext":
        return replace(self, sweeps=min(self.sweeps, 2))

    def following_time(self) -> list[str]:
        placements = {name: placement_of(own) for name, own in self.later[0].items()}
        return [
            name
            for name, own in placements.items()
            if own.is_timed and self.context.is_series and own.main == self.context.series
        ]

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        assert rows.context is not None
        fitted = len(self.donors[0].values)
        pairs = zip(self.donors, rows.variables, strict=True)
        variables = [old.holding(np.append(old.values, new.values)) for old, new in pairs]
        context = self.context.followed_by(rows.context)
        whole_keys = {
            own.columns[0]
            for own in context.groupings
            if len(own.columns) == 1 and own.codes.min() >= 0
        }
        # A key predicts only through its groups, so a level that is new need not be drawn.
        variables = [
            v.holding(np.nan_to_num(v.values)) if v.name in whole_keys else v for v in variables
        ]
        filling = Filling(placed(variables, context, self.timing, self.related, fitted))
        for variable in self.donors:
            filling.put(
                variable.name, variable.missing, self.donor_fills[imputation][variable.name]
            )
        # The fitted rows' numbers belong to the model, so a known group keeps its effect.
        seeds = np.append(np.arange(fitted, dtype=np.uint64), rows.noise.uniform().view(np.uint64))
        draws, best = {}, {}
        extra = {own.name for own in self.related}
        opening, later = self.opening[imputation], self.later[imputation]
        if context.has_companions and filling.rows.count > LARGE_TABLE:
            opening, later = (
                {
                    n: own if n in extra else among_new_gaps(filling, own)
                    for n, own in models.items()
                }
                for models in (opening, later)
            )
        for sweep in range(self.sweeps):
            for place, (name, model) in enumerate((later if sweep else opening).items()):
                stream = np.random.SeedSequence(self.seed, spawn_key=(imputation, sweep, place))
                noise = RowNoise.seeded(scrambled(seeds), stream)
                is_new = filling.rows.variables[name].missing >= fitted
                if self.gives_best_values and sweep == self.sweeps - 1 and is_new.any():
                    best[name] = model.best(filling, noise).only(is_new)
                draws[name] = draw_into(filling, model, noise, 0 if name in extra else fitted)
        draws |= best
        draws |= {
            v.name: Draw(np.zeros(len(v.missing))) for v in rows.variables if v.name in whole_keys
        }
        return {variable.name: draws[variable.name] for variable in incomplete(rows.variables)}
