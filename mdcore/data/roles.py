"""Working out what each column is for, from its type, name and observed values."""

import re

import polars as pl

from mdcore.events import EventLog
from mdcore.numeric.arrays import evenly_spaced
from mdcore.options import Role

_KEY_WORDS = frozenset({"id", "uuid", "guid", "key", "pk", "fk", "rownames", "rowid"})
_CODE_WORDS = _KEY_WORDS | {"code", "zip", "zipcode", "postcode", "postal", "plz", "fips", "sku"}
_TEXT_SHAPES: tuple[tuple[str, Role, str], ...] = (
    (r"^[0-9a-fA-F]{8}(-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}$", "identifier", "holds UUIDs"),
    (r"^[^@\s]+@[^@\s]+\.[^@\s]+$", "identifier", "holds e-mail addresses"),
    (r"^[a-z]+://\S+$", "identifier", "holds URLs"),
    (r'(?s)^\s*(\{\s*["}].*|\[\s*(["\[{].*|[-\d.,\s]*)\]\s*)$', "keep", "holds JSON"),
    (r"^\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?$", "keep", "holds dates as text"),
)
_AMOUNT = r"^[-+\p{Sc} ]*\d[\d, ]*[.,]\d+[ %\p{Sc}]*$"
_NUMBERS_AS_TEXT = "holds numbers as text"
_SAMPLE = 2000


def is_text(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.String | pl.Categorical | pl.Enum)


def can_be_modelled(dtype: pl.DataType) -> bool:
    return dtype.is_numeric() or dtype.is_temporal() or is_text(dtype) or dtype == pl.Boolean


def few_distinct(observed: pl.Series) -> int:
    """The number of distinct values, counted no further than 3."""
    if len(set(observed.head(16).to_physical().to_list())) >= 3:
        return 3
    return min(observed.n_unique(), 3)


def infer_role(name: str, observed: pl.Series, has_gaps: bool) -> tuple[Role, str]:
    """The role of a column with at least two distinct observed values, and why."""
    if observed.dtype == pl.Boolean:
        return "category", "is true or false"
    if observed.dtype.is_temporal():
        return "predictor", "holds dates or times, which are filled only with `role: number`"
    if is_text(observed.dtype):
        return _text_role(name, observed)
    return _numeric_role(name, observed, has_gaps)


def warn_if_surprising(name: str, role: Role, reason: str, events: EventLog) -> None:
    """For an inferred role, of a column that has gaps."""
    if reason == _NUMBERS_AS_TEXT:
        message = f"{name} holds numbers as text, so its gaps stay. Convert it to a number."
        events.warn("numbers_as_text", message, name)
    elif role == "category" and _last_word(name) in _KEY_WORDS:
        events.warn(
            "key_as_category",
            f"{name} is named like a key but repeats, so its gaps take other rows' values. If it "
            "points at other records, give it `role: identifier`.",
            name,
        )


def _last_word(name: str) -> str:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return words[-1].lower() if words else ""


def _numeric_role(name: str, observed: pl.Series, has_gaps: bool) -> tuple[Role, str]:
    if few_distinct(observed) == 2:
        return "category", "has two values"
    if not is_whole(observed):
        return "number", "is numeric"
    if _last_word(name) in _CODE_WORDS:
        if observed.n_unique() > 0.9 * len(observed):
            return "identifier", "is named like a key and hardly repeats"
        return "category", "is named like a code"
    if not has_gaps and len(observed) >= 10 and _counts_rows(observed):
        return "identifier", "numbers the rows"
    return "number", "is numeric"


def is_whole(observed: pl.Series) -> bool:
    if observed.dtype.is_float() and any(value % 1 for value in observed.head(16).to_list()):
        return False
    return observed.dtype.is_integer() or bool((observed == observed.floor()).all())


def _counts_rows(observed: pl.Series) -> bool:
    """Whether the values are 0, 1, 2... or 1, 2, 3..., in any order."""
    numbers = observed.cast(pl.Float64).to_numpy()
    first = numbers.min()
    spans_rows = first in (0, 1) and numbers.max() - first + 1 == len(numbers)
    return bool(spans_rows) and observed.n_unique() == len(observed)


def _text_role(name: str, observed: pl.Series) -> tuple[Role, str]:
    if isinstance(observed.dtype, pl.Enum):
        return "category", "is an enum"
    sample = observed.gather(evenly_spaced(len(observed), _SAMPLE)).cast(pl.String)
    for pattern, role, reason in _TEXT_SHAPES:
        if sample.str.contains(pattern).sum() >= 0.9 * len(sample):
            return role, reason
    distinct = observed.n_unique()
    words = sample.str.count_matches(r"\S+").to_numpy().mean()
    unique_share = distinct / len(observed)
    if (words >= 4 and unique_share > 0.5) or (words >= 8 and distinct > 50):
        return "keep", "holds free text"
    limit = 0.5 if _last_word(name) in _KEY_WORDS else 0.9
    if unique_share > 0.5 and sample.str.contains(_AMOUNT).sum() >= 0.7 * len(sample):
        return "keep", _NUMBERS_AS_TEXT
    if distinct >= 3 and unique_share > limit:
        return "identifier", "hardly repeats"
    return "category", "is text that repeats"
