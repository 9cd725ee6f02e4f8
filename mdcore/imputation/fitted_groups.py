"""A fitted model for each group of rows, and one for the whole table."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from mdcore.data.variables import Draw, Variable
from mdcore.errors import InputError
from mdcore.imputation.groups import GatheredDraws, Group, members_of, note_borrowed
from mdcore.imputation.imputer import FittedImputer, Imputer, NewRows
from mdcore.imputation.request import Request, incomplete
from mdcore.numeric.arrays import Ints, united


@dataclass(frozen=True)
class FittedGroups(FittedImputer, tag="groups"):
    """The whole table's model serves a new group, and a column that a group had too little of."""

    donors: Sequence[Variable]
    groups: Mapping[int, tuple[Group, FittedImputer | None]]
    whole: FittedImputer

    def for_best_values(self) -> "FittedGroups":
        groups = {
            number: (group, own and own.for_best_values())
            for number, (group, own) in self.groups.items()
        }
        return replace(self, groups=groups, whole=self.whole.for_best_values())

    def following_time(self) -> list[str]:
        return self.whole.following_time()

    def draw(self, rows: NewRows, imputation: int) -> dict[str, Draw]:
        assert rows.groups is not None
        gathered = GatheredDraws(rows.variables)
        for members in members_of(rows.groups):
            if found := self.groups.get(int(rows.groups[members[0]])):
                gathered.add(members, self._in_group(*found, rows.take(members), imputation))
        if unfilled := gathered.open_rows():
            members = united(unfilled.values())
            gathered.add(members, self.whole.draw(rows.take(members), imputation))
            note_borrowed(unfilled, rows.events)
        return gathered.draws

    def _in_group(
        self, group: Group, fitted: FittedImputer | None, rows: NewRows, imputation: int
    ) -> dict[str, Draw]:
        table, new = ({v.name: v for v in own} for own in (self.donors, rows.variables))
        draws = group.constant_draws(table, lambda name: len(new[name].missing))
        rescaled = [
            own.holding(table[own.name].on_scale_of(own, new[own.name].values))
            for own in group.modelled
        ]
        if fitted and incomplete(rescaled):
            found = fitted.draw(replace(rows, variables=rescaled), imputation)
            draws |= group.on_table_scale(found, table)
        return draws


def fit_within_groups(
    imputer: Imputer, variables: Sequence[Variable], request: Request, groups: Ints
) -> FittedGroups:
    whole, fitted = imputer.fit(variables, request), {}
    members = members_of(groups)
    for rows, seed in zip(members, request.seed.spawn(len(members)), strict=True):
        group, own = Group.of(variables, rows, request), None
        # The options have worked for the whole table, so a refusal means that rows are too few.
        with suppress(InputError):
            if group.modelled:
                own = imputer.fit(group.modelled, replace(request.for_rows(rows), seed=seed))
        if own or group.constant:
            fitted[int(groups[rows[0]])] = group, own
    return FittedGroups(whole.models, variables, fitted, whole)
