"""Finding a dataset's structure: what was declared, and what its rows show."""

from mdcore.data.dataset import Dataset
from mdcore.events import EventLog
from mdcore.options import StructureOptions
from mdcore.structure.findings import Entity, Structure, Time


def find_structure(
    dataset: Dataset, options: StructureOptions, learn_by_default: bool, events: EventLog
) -> Structure:
    """The partitions may be cut in any way. The counts are those of all the rows."""
    return Structure(
        Time(tuple(options.time), declared=True) if options.time else None,
        tuple(Entity(tuple(names), declared=True) for names in options.entity or ()),
    )
