"""Results as plain text, for `print` and for the terminal."""

from mdcore.display import sentences, structure_words
from mdcore.display.sentences import number, p_value, share
from mdcore.imputation.result import Imputed
from mdcore.pooling.analysis import Pooled
from mdcore.profiling.summary import Profile
from mdcore.structure.findings import Structure

_MOST_FINDINGS = 20
TERM_HEADERS = ("term", "estimate", "std error", "low", "high", "df", "p", "fmi", "complete case")


def term_rows(pooled: Pooled) -> list[tuple[str, ...]]:
    return [
        (
            t.term,
            number(t.estimate, 5),
            number(t.std_error, 3),
            number(t.low, 5),
            number(t.high, 5),
            number(t.df, 3),
            p_value(t.p_value),
            share(t.fmi),
            number(t.complete_case, 5),
        )
        for t in pooled.terms
    ]


def pooled_heading(pooled: Pooled) -> str:
    return f"{sentences.analysis(pooled)}, pooled over {pooled.m} tables:"


def pooled_remarks(pooled: Pooled) -> list[str]:
    lines = [f"{term.term}: {term.reason}." for term in pooled.terms if term.std_error is None]
    lines += map(sentences.joint, pooled.tests)
    if found := pooled.tipping:
        lines += (sentences.tipping(found, tipped) for tipped in found.terms)
    if (needed := max((term.m_needed or 0 for term in pooled.terms), default=0)) > pooled.m:
        lines.append(
            "Another seed would give intervals of other widths. To bring that difference "
            f"within 5%, make more completed tables: about m = {needed}."
        )
    return lines


def as_text(result: object) -> str:
    if isinstance(result, Pooled):
        table = _aligned([TERM_HEADERS, *term_rows(result)])
        lines = [pooled_heading(result), *table, *pooled_remarks(result)]
    elif isinstance(result, Imputed):
        method = f"{result.method}, m = {result.m}, seed {result.seed}. {result.reason}"
        lines = [method, *structure_words.summary(result.structure)]
        lines.append(sentences.filled(result.columns))
    elif isinstance(result, Profile):
        lines = [sentences.gaps(result), sentences.pattern(result), sentences.little(result.little)]
        lines += _structure_lines(result.structure)
    else:
        return repr(result)
    warnings = [f"warning: {e.message}" for e in result.events if e.severity == "warning"]
    return "\n".join(lines + warnings)


def _structure_lines(structure: Structure) -> list[str]:
    lines = [
        f"{found.kind.capitalize()}: {found.text}. {found.evidence}"
        + f" Broken in {found.broken} observed rows." * bool(found.broken)
        for found in structure_words.findings(structure)
    ]
    if unshown := lines[_MOST_FINDINGS:]:
        return [*lines[:_MOST_FINDINGS], f"{len(unshown):,} more are in its `structure`."]
    return lines


def _aligned(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    ]
