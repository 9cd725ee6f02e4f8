"""Bringing a name's history along when its job is given a `state`."""

from mdcore_connectors.columns import Note
from mdcore_connectors.storage.ledger import Ledger, Part
from mdcore_connectors.storage.publication import Publication

_PARTS: tuple[Part, ...] = ("columns", "events", "results")


def bring_history_along(publication: Publication) -> list[Note]:
    """Copy the name's runs from the destination's own ledger, if only that knows the shown run.

    The shown run is copied last, so that a copy that was cut short is taken up again.
    """
    destination = publication.destination
    if destination.apart is None or destination.view_prefix:
        return []
    shown = publication.shown_run_id()
    if shown is None or (destination.has_ledger() and destination.ledger.run(shown)):
        return []
    old, new = Ledger(destination.db, destination.schema), destination.ledger
    if not (old.exists() and old.run(shown)):
        return []
    destination.prepare()
    present = {run.run_id for run in new.runs(name=publication.name)}
    runs = old.runs(name=publication.name)[::-1]
    numbered = [(run.run_number or place, run) for place, run in enumerate(runs, 1)]
    for number, run in sorted(numbered, key=lambda pair: pair[1].run_id == shown):
        if run.run_id not in present:
            for part in _PARTS:
                new.replace(part, run.run_id, old.rows(part, run.run_id))
            new.take_in(run, number)
    message = (
        f"The {len(runs)} earlier runs of {publication.name} were copied to the ledger in "
        f"{destination.state.db.location}. The one in the destination is no longer kept up."
    )
    return [Note("ledger_moved", message)]
