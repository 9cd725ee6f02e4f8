"""Numbers as locales and spreadsheets write them."""

import re

import polars as pl

_SPACES = " \xa0\u202f\u2009'’"
_UNIT = r"[$€£¥₹%]"
_DIGITS = rf"(?:[0-9]+(?:[.,][0-9]+|[{_SPACES}][0-9]{{3}})*[.,]?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
# What a person would take for a number in some locale. Both Polars and `re` use these.
NUMBER_LIKE = rf"^[-+−–(]?(?:{_UNIT}\s*)?[-+−–(]?{_DIGITS}\)?(?:\s*{_UNIT})?[-)]?$"
CENSORED = rf"^(?:[<>]=?|[≤≥])\s*-?{_DIGITS}$"
# A spreadsheet's accounting format shows zero as a dash beside the currency.
ACCOUNTING_ZERO = r"^(?:[$€£¥₹]\s*[-–—]\?*|[-–—]\?*\s*[$€£¥₹])$"
_NARROW = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-%"}
_LONGEST_FLOAT = 17  # Significant digits. More would be rounded away.


def _pattern(decimal: str) -> str:
    point, groups = re.escape(decimal), (f"[{_SPACES}]", "," if decimal == "." else r"\.")
    grouped = "|".join(rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+" for mark in groups)
    if decimal == ".":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # Lakhs and crores.
    plain = rf"(?:(?:0|[1-9]\d*|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d{{1,3}})?"
    return rf"^[-+]?(?:{plain}|(?i:inf|infinity))$".replace(r"\d", "[0-9]")


def without_unit(text: pl.Series) -> tuple[pl.Series, str]:
    """Remove a currency or percent sign, and write negatives as -5. Also returns that sign."""
    if text.str.contains("[\uff10-\uff19]").any():  # The wide digits of East Asian keyboards.
        text = text.str.replace_many(_NARROW)
    if not text.str.contains(rf"[−–(]|{_UNIT}|\d-$").any():
        return text, ""
    units = text.str.extract(f"({_UNIT})").drop_nulls().unique()
    unit = units[0] if len(units) == 1 else ""
    if unit:
        sign = re.escape(unit)
        text = text.str.replace(ACCOUNTING_ZERO, "0")
        text = text.str.replace(rf"^([-+−–(]?)\s*{sign}\s*|\s*{sign}([-)]?)$", "${1}${2}")
    text = text.str.replace("^[−–]", "-").str.replace(r"^\((.+)\)$", "-$1")
    return text.str.replace(r"^(\d[\d.,]*)-$", "-$1"), unit


def matches(text: pl.Series, decimal: str) -> pl.Series:
    """Which cells are numbers with this decimal mark. A code such as 007 does not match."""
    return text.str.contains(_pattern(decimal))


def plain_digits(text: pl.Series, decimal: str) -> pl.Series:
    grouping = "," if decimal == "." else "."
    return text.str.replace_all(f"[{_SPACES}{grouping}]", "").str.replace(",", ".", literal=True)


def parse(digits: pl.Series) -> pl.Series | None:
    """Parse in the first type that keeps every digit. None means that the column must stay text."""
    if digits.str.contains(r"^[-+]?\d+$").all():
        if digits.str.starts_with("+").all():  # Telephone numbers.
            return None
        for dtype in (pl.Int64(), pl.Decimal(38, 0)):
            parsed = digits.cast(dtype, strict=False)
            if parsed.null_count() == digits.null_count():
                return parsed
        return None
    floats = digits.cast(pl.Float64)
    # Hexadecimal ids such as 1e999, and numbers too large or too small for a float.
    if ((floats.is_infinite() | (floats == 0)) & digits.str.contains(r"^[^eE]*[1-9]")).any():
        return None
    long = digits.filter(digits.str.len_bytes() > 15).drop_nulls()
    significant = long.str.replace_all(r"[-+.]|[eE].*", "").str.strip_chars("0").str.len_bytes()
    whole = long.str.extract(r"^[-+]?(\d*)").str.len_bytes()
    if not ((significant > _LONGEST_FLOAT) | (whole > 15)).any():
        return floats
    if digits.str.contains("[eEiI]").any():
        # Exponents come from floats, but a whole number among them may be an exact id.
        exact_ids = long.filter(long.str.contains(r"^[-+]?\d+$"))
        return floats if all(int(n) == float(n) for n in exact_ids.unique()) else None
    scale = int(str(digits.str.extract(r"\.(\d*)").str.len_bytes().max() or 0))
    exact = digits.cast(pl.Decimal(38, min(scale, 38)), strict=False)
    return exact if scale <= 38 and exact.null_count() == digits.null_count() else None
