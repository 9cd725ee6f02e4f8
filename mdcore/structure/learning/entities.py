"""Finding the keys whose rows are more alike than chance makes them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mdcore.events import EventLog, listed
from mdcore.structure.findings import Entity, Time
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.agreement import one_row_each
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.group_codes import first_rows
from mdcore.structure.learning.key_graph import KeyGraph, is_banded
from mdcore.structure.learning.times import is_packed_date
from mdcore.structure.learning.variance import group_effects

MOST_ENTITIES = 4
_FEWEST_LEVELS = 10
_LEAST_SHARE = 0.02
# By kind of candidate: the chance that a table with no entity shows one.
_LEVELS = {"series": 0.01, "key": 0.01, "group": 0.01, "label": 0.001, "number": 0.001}
_NUMBER = r"[\s<>=\[(\p{Sc}+-]*\d[\d.,]*"
_AMOUNT = rf"^{_NUMBER}(?:\s*(?:[-–,]|to){_NUMBER})?[\])+%]?(?:\s+[a-z ]+)?$"


@dataclass(frozen=True)
class _Found:
    names: tuple[str, ...]
    explained: dict[str, float]  # The share of each column's variance.


def learn_entities(graph: KeyGraph, time: Time | None, events: EventLog) -> list[Entity]:
    """The most important first. Their counts are left for the pass over all rows."""
    series, when = (time.series or (), time.columns) if time else ((), ())
    kinds: dict[Feature, str] = {}
    for key in sorted(graph.keys, key=lambda key: (key.name,) != series):
        if (key.name,) != series and _has_a_fuller_alias(key, graph):
            continue
        kind = "series" if (key.name,) == series else _kind(key, graph)
        if kind and key.name not in when and not any(graph.are_aliases(key, k) for k in kinds):
            kinds[key] = kind
    rivals, found = Counter(kinds.values()), []
    if len(series) > 1:
        found.append(_Found(series, _explained(graph.sample, series, when, _LEVELS["series"])))
    for key, kind in kinds.items():
        finer = [other for other in kinds if graph.fixes(other, key) and other.levels > key.levels]
        if kind != "number" or not finer:
            level, own = _LEVELS[kind] / rivals[kind], graph.sample_for(key)
            skipped = [*when, *(other.name for other in finer)]
            finest = None if kind == "series" else min(finer, key=lambda f: f.levels, default=None)
            found.append(
                _Found((key.name,), _explained(own, [key.name], skipped, level, kind, finest))
            )
    found = [entity for entity in found if entity.explained]
    found.sort(key=lambda entity: (entity.names != series, -sum(entity.explained.values())))
    if len(found) > MOST_ENTITIES:
        events.note(
            "structure_entities_capped",
            f"Only the first {MOST_ENTITIES} entities are used, and not "
            f"{listed(' and '.join(e.names) for e in found[MOST_ENTITIES:])}. To choose others, "
            "list them under `structure.entity`.",
        )
    return [Entity(e.names, evidence=_in_words(e.explained)) for e in found[:MOST_ENTITIES]]


def describe_entity(sample: Sample, names: tuple[str, ...], time: Time | None) -> Entity:
    """For a declared entity."""
    explained = _explained(sample, names, time.columns if time else (), _LEVELS["series"])
    return Entity(names, True, _in_words(explained))


def _in_words(explained: dict[str, float]) -> str:
    if not explained:
        return "explains no other column beyond chance"
    return f"explains {listed(sorted(explained, key=lambda name: -round(explained[name], 2)), 3)}"


def _has_a_fuller_alias(key: Feature, graph: KeyGraph) -> bool:
    """Of two keys that name the same things, the one with fewer gaps places more rows."""
    fuller = (other for other in graph.keys if other.known.sum() > key.known.sum())
    return any(graph.are_aliases(key, k) and _kind(k, graph) in ("key", "label") for k in fuller)


def _kind(key: Feature, graph: KeyGraph) -> str | None:
    name = key.name
    if not (key.is_label or key.is_whole) or key.column.options.levels:
        return None
    if name_hints.is_key(name) and key.levels >= 5:
        return None if name_hints.time_unit(name) or is_packed_date(key) else "key"
    if key.levels < _FEWEST_LEVELS or graph.repeats(key) < 0.3 or key.column.role == "keep":
        return None
    if (
        name_hints.is_about_time(name)
        or name_hints.is_measure(name)
        or name_hints.is_attribute(name)
    ):
        return None
    if name_hints.is_group(name):
        return "key" if key.is_label else "group" if max(_ends(key)) >= 0.4 else None
    if key.is_label:
        return None if key.is_text and _holds_amounts(key) else "label"
    return "number" if _looks_like_ids(key, graph) else None


def _holds_amounts(key: Feature) -> bool:
    """Bands such as 10-19 are measurements. Plain numbers in text may well be ids."""
    text = key.cells.drop_nulls().cast(pl.String).unique(maintain_order=True).head(200)
    return bool(
        (text.str.contains(_AMOUNT) & ~text.str.contains(r"^\d+$|^\d+-\d+-\d")).sum()
        > len(text) / 2
    )


def _ends(key: Feature) -> tuple[float, float]:
    """How common the lowest and the highest values are, against the average."""
    end, usual = max(key.levels // 6, 2), key.counts.mean()
    return key.counts[:end].mean() / usual, key.counts[-end:].mean() / usual


def _looks_like_ids(key: Feature, graph: KeyGraph) -> bool:
    """A measurement thins out toward its ends. Ids run without holes, or lead what they fix."""
    if key.values[0] < 0 or key.column.options.role == "number":
        return False
    density = key.levels / (key.values[-1] - key.values[0] + 1)
    is_even = key.levels >= 50 or key.counts.max() <= 4 * np.median(key.counts)
    if density >= 0.8 and is_even and min(_ends(key)) >= 0.4:
        return True
    fixed = [f for f in graph.sample.features if graph.fixes(key, f) and f.commonest_share < 0.9]
    fixed = [f for f in fixed if f.levels < key.levels / 2 or not _rises_with(key, f)]
    fixed = [f for f in fixed if not is_banded(key, f)]
    leads = bool(fixed) and key.place < min(f.place for f in fixed)
    return leads and bool(density >= 0.5 or key.place < 3)


def _rises_with(key: Feature, column: Feature) -> bool:
    """Or falls with it, as a measurement in another unit does."""
    steps = np.diff(column.codes[first_rows(np.where(column.known, key.codes, -1))])
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= 0.1 * len(steps))


def _explained(
    sample: Sample,
    names: Sequence[str],
    skipped: Sequence[str],
    level: float,
    kind: str = "series",
    finer: Feature | None = None,
) -> dict[str, float]:
    """If a finer key fixes this one, only one row of each of its values is evidence."""
    scores = sample.scores.of([f for f in sample.features if f.name not in (*names, *skipped)])
    codes = np.where(sample.is_fresh | (kind != "number"), sample.codes(names), -1)
    if finer is not None:
        needed = [sample.by_name[name] for name in names]
        codes = np.where(one_row_each(sample.by_name[finer.name], needed), codes, -1)
    # A row that is alone in its group says nothing of how alike a group's rows are.
    codes = np.where(np.bincount(codes + 1)[codes + 1] > 1, codes, -1)
    effects, explained = group_effects(scores.values, codes), dict[str, float]()
    is_coarse = np.array([f.is_label or f.commonest_share > 0.4 for f in scores.owners], dtype=bool)
    p_values = np.maximum(effects.p_values, effects.cautious_p_values * is_coarse)
    is_clear = p_values < level / max(len(scores.owners), 1)
    for j in np.flatnonzero(
        is_clear & (effects.shares >= _LEAST_SHARE * (kind != "series"))
    ).tolist():
        if kind not in ("number", "group") or effects.jumps(j):
            name = scores.owners[j].name
            explained[name] = max(explained.get(name, 0.0), float(effects.shares[j]))
    return explained
