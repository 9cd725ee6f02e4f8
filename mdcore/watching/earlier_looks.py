"""What a table's present rows cannot tell, and a job's earlier runs can."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from mdcore.watching.incidents import Finding, Incident
from mdcore.watching.period_counts import PeriodCounts
from mdcore.watching.periods import LENGTHS, Every, period_number

_FEWEST_LOOKS = 3
_LOOKS_FOR_SETTLING = 14
_COMPLETE = 0.9


@dataclass(frozen=True)
class Look:
    """What one run saw. Its findings are only those that were not over."""

    at: datetime
    newest: datetime  # The start of the newest period that had rows.
    newest_rows: int
    findings: Sequence[Finding] = ()
    is_accepted: bool = False


@dataclass(frozen=True)
class EarlierLooks:
    looks: Sequence[Look]  # Newest first.
    every: Every

    def _number(self, moment: datetime) -> int:
        return period_number(moment, self.every)

    def _first_at_each_period(self) -> list[Look]:
        """Newest first. A run that found no new period says nothing of how the table grows."""
        first = {look.newest: look for look in self.looks}
        return sorted(first.values(), key=lambda look: look.newest, reverse=True)

    def due_by(self, counts: PeriodCounts, now: datetime) -> int:
        """The last period that should be complete by now.

        The newest is taken as unfinished, until runs have shown how soon the table's periods fill.
        """
        looks = [
            look
            for look in self._first_at_each_period()[:-1]
            if counts.first <= self._number(look.newest) <= counts.newest
        ]
        if len(looks) < _FEWEST_LOOKS:
            return counts.newest - 1
        places = [self._number(look.newest) - counts.first for look in looks]
        finished = [
            look.newest_rows >= _COMPLETE * counts.rows[place]
            for look, place in zip(looks, places, strict=True)
            if place < len(counts.rows) - 1
        ]
        # One load that came in two parts does not make them all unfinished.
        is_finished = sum(finished) >= 0.8 * len(finished)
        delays = sorted(self._number(look.at) - self._number(look.newest) for look in looks)
        has_begun = self._number(now) - delays[int(0.9 * len(delays))]
        if has_begun > counts.newest:
            return min(has_begun, counts.newest + LENGTHS[self.every].history)
        is_over = self._number(now) - counts.newest >= delays[0]
        return counts.newest - (not (is_finished and is_over))

    def accepted(self, kind: str) -> list[tuple[Finding, int]]:
        """Each with the period from which it is the new normal, the latest last."""
        found = (f for look in self.looks if look.is_accepted for f in look.findings)
        pairs = [(f, self._number(f.since)) for f in found if (f.kind, f.status) == (kind, "open")]
        return sorted(pairs, key=lambda pair: pair[1])

    def judged(self, incidents: Sequence[Incident], newest: int) -> list[Incident]:
        """With their status as the earlier runs show it, and the names that those gave them."""
        earlier = [look for look in self.looks if self._number(look.newest) < newest]
        judged = [
            replace(
                own,
                was_missed=self._was_missed(own, earlier),
                is_settling=self._is_settling(own, incidents),
            )
            for own in incidents
        ]
        for finding in self.looks[0].findings if self.looks else ():
            for column in finding.columns or [None]:
                heirs = [
                    (abs(own.since - self._number(finding.since)), k)
                    for k, own in enumerate(judged)
                    if own.column == column and own.status != "over" and not own.name
                    if column or own.overlaps(*map(self._number, (finding.since, finding.until)))
                ]
                if heirs:
                    k = min(heirs)[1]
                    judged[k] = replace(judged[k], name=finding.incident_id)
        return judged

    def _was_missed(self, incident: Incident, earlier: Sequence[Look]) -> bool:
        if not earlier or incident.since < self._number(earlier[0].newest):
            return False
        return not any(
            incident.overlaps(self._number(finding.since), self._number(finding.until))
            for finding in _about(incident, earlier[0])
        )

    def _is_settling(self, incident: Incident, incidents: Sequence[Incident]) -> bool:
        """Most runs found its newest periods empty, and those periods have filled since."""
        if incident.column is None or incident.has_ended:
            return False
        looks = self._first_at_each_period()[:_LOOKS_FOR_SETTLING]
        earlier = [found[0] for look in looks if (found := _about(incident, look))]
        lengths = {
            since: self._number(finding.until) - since
            for finding in reversed(earlier)
            for since in [self._number(finding.since)]
            if not any(i.column == incident.column and i.overlaps(since, since) for i in incidents)
        }
        if len(lengths) < 2 or len(earlier) < 0.7 * len(looks):
            return False
        # A weekend adds two periods to the wait.
        return incident.until - incident.since <= max(lengths.values()) + 2


def _about(incident: Incident, look: Look) -> list[Finding]:
    return [finding for finding in look.findings if incident.column in (finding.columns or [None])]
