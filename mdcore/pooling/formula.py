"""Formulas such as `y ~ x + log(z)`, parsed by formulaic and allowed to do arithmetic only.

formulaic hands any factor that is not a bare name to `eval`, so each is checked first. Column
names are swapped for plain aliases, so that no name is ever read as code.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from mdcore.errors import InputError, require_columns
from mdcore.events import listed
from mdcore.numeric.arrays import Floats
from mdcore.pooling.formula_size import expands_too_far, fewest_columns

_FUNCTIONS = (
    "C",
    "I",
    "abs",
    "center",
    "exp",
    "log",
    "log10",
    "log1p",
    "log2",
    "poly",
    "scale",
    "sqrt",
)
_CONTEXT = {"abs": np.abs, "log1p": np.log1p, "sqrt": np.sqrt}
_TOKEN = re.compile(
    r"""`(?P<quoted>(?:[^`]|``)+)`|(?P<text>"[^"\\]*"|'[^'\\]*')"""
    r"""|(?P<word>[\w.]+)(?P<call>\s*(?:\(|=(?!=)))?"""
)
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE]\d*)?")
_ALIAS = re.compile(r"_mdcore(\d+)_")
_WHOLE_LEVEL = re.compile(r"(\)\[(?:T\.)?-?\d+)\.0\]")
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.BitAnd, ast.BitOr),
    *(ast.USub, ast.UAdd, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_STRUCTURE = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Load, ast.keyword)
_MOST_CHARACTERS = 20_000
_MOST_TERMS = 2000
_TOO_MANY_TERMS = f"it must have 1 to {_MOST_TERMS:,} terms"
_BAD_RESPONSE = "its response must be a number or a category of two levels"


@dataclass(frozen=True)
class ModelMatrix:
    response: Floats
    design: Floats
    names: tuple[str, ...]


class Formula:
    def __init__(self, text: str, available: Sequence[str]) -> None:
        import formulaic  # It brings pandas, which takes half a second to import.

        self.text = text
        self.columns: list[str] = []
        self._available = dict.fromkeys(available)
        self._spec: Any = None
        if len(text) > _MOST_CHARACTERS:
            raise self._refusal(f"it has more than {_MOST_CHARACTERS:,} characters")
        left, tilde, right = _TOKEN.sub(self._alias, text).partition("~")
        if not (tilde and left.strip() and right.strip()):
            raise self._refusal("it needs one response, a `~` and terms, as in `y ~ x + z`")
        self.response = "".join(self._restore(left).split())
        whole = f"I({left.strip()}) ~ {right}"
        try:
            if expands_too_far(whole):
                raise ValueError(f"it expands into too many interactions, and {_TOO_MANY_TERMS}")
            self._parsed: Any = formulaic.Formula(whole)
            terms = [*self._parsed.lhs, *self._parsed.rhs]
            factors = [[factor for factor in term.factors] for term in terms]  # noqa: C416
        except (RecursionError, MemoryError):  # Python's parser raises either.
            raise self._refusal("a term is too long, or nested too deeply") from None
        except Exception as error:  # formulaic raises many types for bad syntax.
            raise self._refusal(self._first_line(error)) from None
        if len(self._parsed.rhs) > _MOST_TERMS:
            raise self._refusal(_TOO_MANY_TERMS)
        for factor in (f for term in factors for f in term if f.eval_method.value != "literal"):
            self._check_arithmetic(factor.expr)
        self.interactions = [
            self._restore(":".join(factor.expr for factor in term))
            for term in factors[1:]
            if len(term) > 1 or any(re.search(r"\*|poly\(", factor.expr) for factor in term)
        ]

    def _alias(self, token: re.Match[str]) -> str:
        name = token["word"] or (token["quoted"] or "").replace("``", "`")
        if token["text"] or token["call"] or (token["word"] and _NUMBER.fullmatch(name)):
            return token[0]
        if name not in self._available:
            self._refuse_unknown(name)
        if name not in self.columns:
            self.columns.append(name)
        return f"_mdcore{self.columns.index(name)}_"

    def _refuse_unknown(self, name: str) -> None:
        for whole in self._available:
            if name in re.findall(r"[\w.]+", whole) and whole in self.text:
                raise self._refusal(f"a name such as `{whole}` needs backticks")
        require_columns([name], self._available, f"The formula {self.text!r}")

    def _restore(self, label: str) -> str:
        def name(alias: re.Match[str]) -> str:
            return self.columns[int(alias[1])] if int(alias[1]) < len(self.columns) else alias[0]

        return _ALIAS.sub(name, label)

    def _first_line(self, error: Exception) -> str:
        return self._restore(str(error).partition("\n")[0]).rstrip(".")

    def _refusal(self, why: str) -> InputError:
        return InputError(
            f"The formula {self.text[:200]!r} cannot be used: {why}. A formula may hold columns "
            f"(in `backticks` if need be), numbers, arithmetic and {', '.join(_FUNCTIONS)}."
        )

    def _check_arithmetic(self, code: str) -> None:
        try:
            nodes = list(ast.walk(ast.parse(code, mode="eval")))
        except (SyntaxError, RecursionError):
            raise self._refusal(f"{self._restore(code)!r} is not an expression") from None
        compared = [
            c for n in nodes if isinstance(n, ast.Compare) for c in (n.left, *n.comparators)
        ]
        for node in nodes:
            if isinstance(node, ast.Name):
                allowed = node.id in _FUNCTIONS or bool(_ALIAS.fullmatch(node.id))
            elif isinstance(node, ast.Call):
                allowed = isinstance(node.func, ast.Name) and node.func.id in _FUNCTIONS
                degrees = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
                allowed &= all(
                    isinstance(d, ast.Constant) and d.value in range(21) for d in degrees
                )
            elif isinstance(node, ast.Constant):
                allowed = isinstance(node.value, int | float) or node in compared
            elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
                # A power of constants alone, such as 9**9**9, could take for ever to compute.
                allowed = _has_column(node)
            else:
                allowed = isinstance(node, _STRUCTURE + _OPERATORS)
            if not allowed:
                raise self._refusal(f"{self._restore(code)!r} is more than arithmetic")

    def matrix(self, columns: Mapping[str, pl.Series]) -> ModelMatrix:
        """Build the response and the design matrix for these values.

        Later calls keep the first one's levels and scaling, so that terms can be pooled.
        """
        data = pl.DataFrame({f"_mdcore{j}_": columns[name] for j, name in enumerate(self.columns)})
        texts = listed(name for name in self.columns if columns[name].dtype == pl.Enum)
        categories_note = f" (read as categories: {texts})" if texts else ""
        bare = columns.get(self.response)
        if bare is not None and isinstance(bare.dtype, pl.Enum) and len(bare.dtype.categories) > 2:
            raise self._refusal(_BAD_RESPONSE + categories_note)
        if not self._spec and fewest_columns(self._parsed.rhs, data.to_dict()) > _MOST_TERMS:
            raise self._refusal(_TOO_MANY_TERMS + categories_note)
        try:
            with np.errstate(all="ignore"):
                built = (self._spec or self._parsed).get_model_matrix(
                    data, context=_CONTEXT, output="numpy", na_action="ignore"
                )
        except Exception as error:  # formulaic raises many types for a term that does not suit.
            why = (
                f"a term may do arithmetic on text{categories_note}"
                if texts
                else self._first_line(error)
            )
            raise self._refusal(why) from None
        self._spec = built.model_spec
        response, design = (np.asarray(side, dtype=np.float64) for side in (built.lhs, built.rhs))
        if response.shape[1] > 2:
            raise self._refusal(_BAD_RESPONSE + categories_note)
        if not 0 < design.shape[1] <= _MOST_TERMS:
            raise self._refusal(_TOO_MANY_TERMS)
        labels = (_WHOLE_LEVEL.sub(r"\1]", name) for name in built.rhs.model_spec.column_names)
        names = tuple(map(self._restore, labels))
        return ModelMatrix(response[:, -1], design, names)


def _has_column(node: ast.AST) -> bool:
    return any(isinstance(n, ast.Name) and _ALIAS.fullmatch(n.id) for n in ast.walk(node))


def listed_columns(text: str, available: Sequence[str]) -> tuple[list[str], list[str]]:
    """The column names on each side of `a + b ~ c`. With no `~`, all are on the right."""
    sides: list[list[str]] = [[]]
    for token in re.finditer(r"`((?:[^`]|``)+)`|([\w.]+)|([^\s+,])", text):
        if token[3] == "~" and len(sides) == 1:
            sides.append([])
        elif token[3]:
            raise InputError(f"This model takes columns, as a + b or a ~ b, and not {text!r}.")
        else:
            sides[-1].append(token[2] or token[1].replace("``", "`"))
    require_columns([name for side in sides for name in side], available, f"The formula {text!r}")
    return (sides[0], sides[1]) if len(sides) == 2 else ([], sides[0])
