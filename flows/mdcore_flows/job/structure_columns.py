"""The columns that a job's `structure` names, checked before any row is read."""

import re
from collections.abc import Callable, Collection, Sequence

from mdcore import InputError, StructureOptions
from mdcore.backend import Expression, require_columns

_QUOTED = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`"""
_DOTTED = re.compile(rf"{_QUOTED}|[^\W\d]\w*(?:\.\w*)+")
_LISTED = re.compile(rf"(?:{_QUOTED}|[^,])+")


def checked_structure(
    structure: StructureOptions, names: Collection[str], is_excused: Callable[[str], bool]
) -> StructureOptions:
    """Without what names an absent column that is excused. Raises for any other absent one."""

    def stays(named: Sequence[str], where: str) -> bool:
        absent = [name for name in named if name not in names]
        require_columns([name for name in absent if not is_excused(name)], names, where)
        return not absent

    def rule_stays(text: str, key: str) -> bool:
        return stays(_named_in(text, names), f"The rule {text[:80]!r} in structure.{key}")

    def ignored_stays(text: str) -> bool:
        is_rule = text not in names and set(text) & set("<=>")
        return rule_stays(text, "ignore") if is_rule else stays([text], "structure.ignore")

    entity, time = structure.entity, structure.time
    # What is dropped is left to be learned, which an empty list would forbid.
    if entity:
        entity = [own for own in entity if stays(own, "structure.entity")] or None
    if time and not stays(time, "structure.time"):
        time = None
    rules = [text for text in structure.rules if rule_stays(text, "rules")]
    ignore = list(filter(ignored_stays, structure.ignore))
    return structure.model_copy(
        update={"entity": entity, "time": time, "rules": rules, "ignore": ignore}
    )


def _named_in(rule: str, names: Collection[str]) -> list[str]:
    """Empty if the rule cannot be read. The engine says why, once it has the columns' types."""
    rule = _DOTTED.sub(lambda found: f'"{found[0]}"' if found[0] in names else found[0], rule)
    one_list = re.sub(rf"({_QUOTED})|->", lambda found: found[1] or ",", rule)
    if one_list != rule:  # It is a dependency.
        return [_unquoted(part) for part in _LISTED.findall(one_list) if part.strip()]
    try:
        return Expression(rule, "A rule").columns
    except InputError:
        return []


def _unquoted(part: str) -> str:
    name = part.strip()
    is_quoted = name[0] in '"`' and re.fullmatch(_QUOTED, name)
    return name[1:-1].replace(name[0] * 2, name[0]) if is_quoted else name
