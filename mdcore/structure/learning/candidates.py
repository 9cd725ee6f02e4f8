"""The order of the searches, and what each hands to the next."""

from collections.abc import Sequence
from dataclasses import dataclass

from mdcore.data.dataset import Dataset
from mdcore.events import EventLog
from mdcore.structure.declarations import Declarations
from mdcore.structure.findings import Entity, Time
from mdcore.structure.learning.arithmetic import learn_arithmetic
from mdcore.structure.learning.dependencies import learn_dependencies
from mdcore.structure.learning.drawing import random_sample, searched_columns, whole_key_samples
from mdcore.structure.learning.empty_conditions import empty_conditions
from mdcore.structure.learning.entities import describe_entity, learn_entities
from mdcore.structure.learning.features import Feature
from mdcore.structure.learning.key_graph import KeyGraph
from mdcore.structure.learning.orders import learn_orders
from mdcore.structure.learning.slow_changes import changes_in_time
from mdcore.structure.learning.times import describe_time, learn_time
from mdcore.structure.rule_forms import Equation, Form, Formula

MOST_RULES = 100
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class Candidates:
    """What a sample shows. The rules and conditions have yet to be tried on all the rows."""

    time: Time | None
    entities: Sequence[Entity]
    forms: Sequence[Form] = ()
    empty_conditions: Sequence[tuple[str, str]] = ()


def search(dataset: Dataset, declared: Declarations, learns: bool, events: EventLog) -> Candidates:
    given = [*(declared.time or ()), *(name for own in declared.entities or () for name in own)]
    learns = learns and dataset.plan.rows >= _FEWEST_ROWS
    if not (learns or given):
        return Candidates(None, ())
    # What is only described is not searched, so a cap on it is nothing to report.
    names = searched_columns(
        dataset.sample, declared.ignored_columns, events if learns else EventLog()
    )
    if not (names or given):
        return Candidates(None, ())
    sample = random_sample(dataset, list(dict.fromkeys([*names, *given])))
    seen = [sample.by_name[name] for name in names if sample.by_name[name].levels]
    features = [feature for feature in seen if feature.levels > 1]
    time = None
    if declared.time:
        time = describe_time(dataset, sample, declared.time, declared.entities or ())
    elif learns and declared.time is None:
        time = learn_time(dataset, sample, seen, declared.entities or ())
    entities = [describe_entity(sample, own, time) for own in declared.entities or ()]
    if not learns:
        return Candidates(time, entities)
    graph = KeyGraph(sample, whole_key_samples(dataset, sample), features, events)
    if declared.entities is None:
        entities = learn_entities(graph, time, events)
    when = time.columns if time else ()
    forms = _rules(graph, features, declared, entities, time, events)
    if len(forms) > MOST_RULES:
        events.note(
            "structure_rules_capped",
            f"Only the first {MOST_RULES} of {len(forms):,} learned rules are used. Declare those "
            "that matter under `structure.rules`, or list columns under `structure.ignore`.",
        )
    return Candidates(time, entities, forms[:MOST_RULES], list(empty_conditions(seen, when)))


def _rules(
    graph: KeyGraph,
    features: Sequence[Feature],
    declared: Declarations,
    entities: Sequence[Entity],
    time: Time | None,
    events: EventLog,
) -> list[Form]:
    when, series = (time.columns, time.series or ()) if time else ((), ())
    keys = {*series, *(name for entity in entities for name in entity.columns)}
    stated = [f for f in (*declared.forms, *declared.derived) if isinstance(f, Equation | Formula)]
    amounts = [feature for feature in features if feature.name not in keys]
    equations = learn_arithmetic(graph.sample, amounts, stated, events)
    related = [set(form.columns) for form in (*stated, *equations)]
    computed = {form.target for form in (*stated, *equations)}
    dependencies = [
        form
        for form in learn_dependencies(graph, features, {*keys, *when}, events)
        if not any(set(form.columns) <= columns for columns in related)
        and (len(form.keys) == 1 or form.column not in computed)
        and not changes_in_time(form, graph, time)
    ]
    ordered = [f for f in amounts if f.name not in when or f.dtype.is_temporal()]
    orders = learn_orders(graph, ordered, [*declared.forms, *stated, *equations], entities)
    return list(filter(declared.leaves_open, [*equations, *dependencies, *orders]))
