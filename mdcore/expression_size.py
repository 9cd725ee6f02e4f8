"""The size of a SQL expression, measured before Polars sees it.

Polars takes time that grows with the square or the cube of a chain's length, and crashes on a very
long one. This reads only brackets and operators, so it is quick. It imports nothing heavy.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

MOST_CHAINED = 1000
MOST_BRANCHES = 3000
MOST_OPERATORS = 20_000
MOST_NESTED = 126  # As in Polars's own parser.
MOST_COPIES = 2**16
_SHORT_CHAIN = 16
_TOKEN = re.compile(
    r"""[EeNnXxBb]?'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`"""
    r"|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)|[\w$]+|::|\|\||//|->>?|#>>?|[<>=!~^@]+\*?|\S"
)
_CONSTANT = re.compile(r"(?i)[-+,.\d]|\w?'|(?:NULL|TRUE|FALSE|DATE|TIME|TIMESTAMP)$")
# Operators from the loosest to the tightest.
_LIST, _OR, _AND, _COMPARE, _ADD, _MULTIPLY, _CAST, _OPERAND = range(8)
_LEVELS = {
    **dict.fromkeys((",", "WHEN", "THEN", "ELSE", "AS"), _LIST),
    **dict.fromkeys(("OR", "XOR"), _OR),
    "AND": _AND,
    **dict.fromkeys(("IS", "IN", "BETWEEN", "LIKE", "ILIKE", "RLIKE", "REGEXP"), _COMPARE),
    **dict.fromkeys(("NOT", "FROM", "FOR"), _COMPARE),
    **dict.fromkeys(("+", "-"), _ADD),
    **dict.fromkeys(("*", "/", "//", "%", "||", "&", "|", "^"), _MULTIPLY),
    **dict.fromkeys(("::", ".", "->", "->>", "#>", "#>>", "AT", "COLLATE"), _CAST),
}
# Polars writes out an argument of these more than once, so nesting them multiplies its work.
_COPYING = {"NULLIF", "LEFT", "SUBSTR", "SUBSTRING", "STRPOS", "POSITION", "SPLIT_PART", "EXTRACT"}
_COUNTED_TWICE = {"||", "IS"}  # A chain of these crashes Polars sooner.
_CLOSERS = {"(": ")", "[": "]", "CASE": "END"}


@dataclass(frozen=True)
class _Piece:
    """A token, or all of a part in brackets."""

    text: str
    level: int = _OPERAND
    chained: int = 0  # The longest chain of operators inside.
    branches: int = 0
    copies: int = 1


@dataclass
class _Bracket:
    opener: str
    pieces: list[_Piece] = field(default_factory=list)
    awaits_and: bool = False  # The AND of a BETWEEN joins no conditions.

    def add(self, token: str) -> None:
        level = _LEVELS.get(token.upper(), _COMPARE if token[0] in "<>=!~^@" else _OPERAND)
        last = self.pieces[-1] if self.pieces else None
        if level == _ADD and not (last and last.level == _OPERAND and last.text[-1] not in "+-"):
            level = _OPERAND  # A sign.
        elif level == _AND and self.awaits_and:
            level, self.awaits_and = _COMPARE, False
        self.awaits_and |= token.upper() == "BETWEEN"
        self.pieces.append(_Piece(token, level))

    def close(self, inner: "_Bracket", closer: str) -> None:
        whole, before = _joined(inner.pieces, _LIST), self.pieces[-1].text if self.pieces else ""
        branches = sum(piece.text.upper() == "WHEN" for piece in inner.pieces)
        copies = 2 if before.upper() in _COPYING else 1
        if branches and inner.pieces[0].text.upper() != "WHEN":  # As in CASE x WHEN 1 THEN ...
            copies = max(inner.pieces[0].copies * branches // whole.copies, 1)
        chained = whole.chained
        if before.upper() == "IN" and not all(_CONSTANT.match(p.text) for p in inner.pieces):
            chained += sum(piece.text == "," for piece in inner.pieces)  # It becomes a chain of OR.
        text = f"{inner.opener} {whole.text} {closer}"
        if inner.opener == "[" and before and self.pieces[-1].level == _OPERAND:
            self.pieces.append(_Piece("", _CAST))  # A subscript is an operator too.
        self.pieces.append(
            _Piece(text, _OPERAND, chained, whole.branches + branches, whole.copies * copies)
        )


def _joined(pieces: Sequence[_Piece], level: int) -> _Piece:
    """The pieces as one, split at the operators of this level and then at tighter ones."""
    if len(pieces) == 1:
        return pieces[0]
    if level == _OPERAND or not pieces:
        return _widest(pieces, " ".join(piece.text for piece in pieces))
    runs: list[list[_Piece]] = [[]]
    operators = []
    for piece in pieces:
        if piece.level == level:
            operators.append(piece.text)
            runs.append([])
        else:
            runs[-1].append(piece)
    parts = [_joined(run, level + 1) for run in runs]
    texts = [part.text for part in parts]
    if level in (_OR, _AND, _ADD, _MULTIPLY) and len(texts) > _SHORT_CHAIN:
        whole = _widest(parts, _balanced(texts, operators))
    else:
        whole = _widest(parts, _spliced(texts, operators))
    links = len(operators) + sum(operator.upper() in _COUNTED_TWICE for operator in operators)
    chained = whole.chained + (0 if level == _LIST else links)
    doublings = min(sum(operator.upper() == "BETWEEN" for operator in operators), 64)
    return _Piece(whole.text, _OPERAND, chained, whole.branches, whole.copies * 2**doublings)


def _widest(parts: Sequence[_Piece], text: str) -> _Piece:
    return _Piece(
        text,
        chained=max((part.chained for part in parts), default=0),
        branches=max((part.branches for part in parts), default=0),
        copies=max((part.copies for part in parts), default=1),
    )


def _spliced(texts: Sequence[str], operators: Sequence[str]) -> str:
    return " ".join(f"{a} {b}" for a, b in zip(texts, [*operators, ""], strict=True))


def _balanced(texts: Sequence[str], operators: Sequence[str]) -> str:
    if len(texts) <= _SHORT_CHAIN:
        return _spliced(texts, operators)
    half = len(texts) // 2
    left = _balanced(texts[:half], operators[: half - 1])
    return f"({left}) {operators[half - 1]} ({_balanced(texts[half:], operators[half:])})"


def _require_at_most(most: int, count: int, what: str) -> None:
    if count > most:
        raise ValueError(
            f"it has more than {most:,} {what}. Shorten it, or compute it in the source's query"
        )


def _measured(text: str) -> _Piece:
    brackets, operators = [_Bracket("")], 0
    for found in _TOKEN.finditer(text):
        token = found[0]
        if token.upper() in _CLOSERS:
            brackets.append(_Bracket(token.upper()))
            _require_at_most(MOST_NESTED, len(brackets) - 1, "levels of brackets")
        elif token.upper() == _CLOSERS.get(brackets[-1].opener):
            inner = brackets.pop()
            brackets[-1].close(inner, token)
        else:
            brackets[-1].add(token)
            operators += _LIST < brackets[-1].pieces[-1].level < _OPERAND
            _require_at_most(MOST_OPERATORS, operators, "operators")
    while len(brackets) > 1:  # Left open, which Polars will report.
        inner = brackets.pop()
        brackets[-1].close(inner, "")
    whole = _joined(brackets[0].pieces, _LIST)
    _require_at_most(
        MOST_CHAINED, whole.chained, "operators in one chain, where || and IS count twice"
    )
    _require_at_most(MOST_BRANCHES, whole.branches, "WHEN branches in one CASE")
    _require_at_most(MOST_COPIES, whole.copies, "copies of a term, from nested NULLIF or the like")
    return whole


def within_limits(text: str) -> str:
    """The text itself. Raises ValueError, with the limit and the remedy, if it is too large."""
    _measured(text)
    return text


def quick_to_parse(text: str) -> str:
    """An expression on the same columns, with no long chain. Its value may differ.

    Raises ValueError as `within_limits` does.
    """
    whole = _measured(text)
    return whole.text if whole.chained > 4 * _SHORT_CHAIN else text
