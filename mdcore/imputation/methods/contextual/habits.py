"""What a number's observed values always do, which a Gaussian draw would not."""

from dataclasses import dataclass

import numpy as np

from mdcore.data.variables import Draw, Variable
from mdcore.events import EventLog
from mdcore.imputation.column_models.value_range import ceiling_of
from mdcore.imputation.methods.contextual.tracks import Track
from mdcore.imputation.storable import Storable
from mdcore.numeric.arrays import Bools, Floats, Ints
from mdcore.numeric.noise import Noise

_FEWEST_CHANGES = 40
_RESETS = 0.002  # The share of a meter's changes that may go the other way.
_LEAST_PERSISTENCE = 0.8


@dataclass(frozen=True)
class Habits(Storable, tag="habits"):
    direction: int = 0  # 1 if each series only rises, as a meter does, and -1 if it only falls.
    persistence: float = 0.0  # If it moves in rare jumps, the chance that a row repeats the last.
    ceiling: float = np.inf  # For a share or a percentage, on the variable's scale.

    @classmethod
    def learnt(cls, target: Variable, track: Track | None, events: EventLog) -> "Habits":
        """Without a track, the rows have no order."""
        name, top = target.name, ceiling_of(target, events)
        if track is None:
            return cls(ceiling=top)
        changes = np.diff(target.values[track.order])[track.waits[1:] >= 0]
        changes = changes[~np.isnan(changes)]
        moves = np.sign(changes[changes != 0])
        direction = 0
        if len(moves) >= _FEWEST_CHANGES and abs(moves.mean()) >= 1 - 2 * _RESETS:
            direction, verb = (1, "falls") if moves.mean() > 0 else (-1, "rises")
            events.note(
                "direction_kept", f"{name} never {verb} in time, and neither do its fills.", name
            )
        counts = np.unique(target.values[target.observed], return_counts=True)[1]
        chance, same = np.sum((counts / counts.sum()) ** 2), 1 - len(moves) / max(len(changes), 1)
        jumps = len(changes) >= _FEWEST_CHANGES and same - chance > _LEAST_PERSISTENCE * (
            1 - chance
        )
        return cls(direction, same * bool(jumps), top)

    def kept(
        self, draw: Draw, target: Variable, track: Track, seen: Bools, noise: Noise, fitted: int
    ) -> Draw:
        """`seen` is in the track's order, and `noise` stands for the target's gaps.

        Only the first `fitted` rows can be donors.
        """
        if not (self.direction or self.persistence):
            return draw
        order = np.argsort(track.places[target.missing])
        places = track.places[target.missing[order]]
        ends = [own[places] for own in track.neighbours(seen)]
        starts = (np.diff(ends[0], prepend=-2) != 0) | (
            np.diff(track.groups[places], prepend=-1) > 0
        )
        before, after = (
            np.where(own >= 0, target.values[track.order[own]], np.nan) for own in ends
        )
        values = draw.values[order]
        if self.persistence:
            uniforms = noise.uniform()[order], noise.uniform()[order], noise.uniform()[order]
            values = _in_jumps(values, starts, before, after, self.persistence, *uniforms)
        if self.direction:
            sign = self.direction
            values = sign * _rising(sign * values, starts, sign * before, sign * after)
        assert draw.donors is not None
        donors = np.where(values == draw.values[order], draw.donors[order], -1)
        for end, cells in zip(ends, (before, after), strict=True):  # A copy has no rounding error.
            donors = np.where(
                (values == cells) & (track.order[end] < fitted), track.order[end], donors
            )
        return Draw(values, donors).only(np.argsort(order))


def _rising(values: Floats, starts: Bools, before: Floats, after: Floats) -> Floats:
    """Each run of gaps sorted, between the values at its ends. A run over a reset is left alone."""
    inside = np.fmin(np.fmax(values[np.lexsort([values, np.cumsum(starts)])], before), after)
    return np.where(after < before, values, inside)


def _in_jumps(
    values: Floats,
    starts: Bools,
    before: Floats,
    after: Floats,
    persistence: float,
    jumps: Floats,
    last_jumps: Floats,
    forced: Floats,
) -> Floats:
    """Each run of gaps keeps the value before it, and jumps as rarely as the observed rows do."""
    runs, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    rows, lengths = np.arange(len(values)), np.bincount(runs)
    is_jump = jumps > persistence
    so_far: Ints = np.cumsum(is_jump) - (np.cumsum(is_jump) - is_jump)[first][runs]
    total = (np.bincount(runs, is_jump) + (last_jumps[first] > persistence))[runs]
    # Ends that differ need a jump somewhere. Equal ends need none, or at least two.
    is_late = rows - first[runs] >= (forced[first] * (lengths + 1)).astype(np.int64)[runs]
    needs_one = (total == 0) & (before != after) & ~np.isnan(before + after)
    so_far, total = np.where(needs_one, is_late, so_far), np.where(needs_one, 1, total)
    found = values[np.maximum.accumulate(np.where(is_jump | starts, rows, 0))]
    found = np.where((so_far == total) & ~np.isnan(after), after, found)
    return np.where((so_far == 0) & ~np.isnan(before), before, found)
