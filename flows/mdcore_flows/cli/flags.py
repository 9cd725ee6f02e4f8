"""Flags made from the option models, so that an option is declared once."""

import argparse
import re
from collections.abc import Iterable, Mapping
from types import NoneType
from typing import Annotated, Any, Literal, NoReturn, get_args, get_origin

from mdcore import InputError
from mdcore.backend import Options, nearest_hint


class Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` and does not exit.

    It refuses abbreviated flags, since a flag that is added later could make one ambiguous.
    """

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, allow_abbrev=False)
        self.set_defaults(parser=self)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def refuse(self, extra: list[str]) -> NoReturn:
        flag = next((word.partition("=")[0] for word in extra if word.startswith("-")), None)
        if flag is None:
            self.error(f"unexpected argument {extra[0]!r}")
        flags = re.findall(r"(?m)^  (?:-\w[^,\n]*, )?(--?[\w-]+)", self.format_help())
        raise InputError(f"Unknown option {flag}. {nearest_hint(flag, flags)}")


class NameListAction(argparse.Action):
    """Collects a list of names, written as `a b` or as `a,b`."""

    def __call__(
        self, _: object, namespace: argparse.Namespace, values: Any, __: object = None
    ) -> None:
        is_joined = len(values) == 1 and not self.dest.endswith("structural_zeros")
        names = values[0].split(",") if is_joined else values
        setattr(namespace, self.dest, [*(getattr(namespace, self.dest, None) or []), *names])


class NameListsAction(argparse.Action):
    """Collects a list of names each time that the flag is given."""

    def __call__(
        self, _: object, namespace: argparse.Namespace, values: Any, __: object = None
    ) -> None:
        names = values[0].split(",") if len(values) == 1 else values
        setattr(namespace, self.dest, [*getattr(namespace, self.dest, []), names])


def _base_type(annotation: Any) -> Any:
    """The type without `| None` and without annotations."""
    while get_origin(annotation) is Annotated or NoneType in get_args(annotation):
        annotation = get_args(annotation)[0]
    return annotation


def add_flags(
    parser: argparse.ArgumentParser,
    title: str,
    model: type[Options],
    section: str,
    keys: Iterable[str] | None = None,
    renamed: Mapping[str, str] | None = None,
) -> None:
    group = parser.add_argument_group(title)
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    for key in fields if keys is None else keys:
        field, kind = fields[key], _base_type(fields[key].annotation)
        shown = field.default not in (None, [], False) and not field.is_required()
        text = f"{field.description}{f' Default: {field.default}.' if shown else ''}"
        settings: dict[str, Any] = {"metavar": "N" if kind in (int, float) else key.upper()}
        if get_origin(kind) is Literal:
            settings = {"metavar": "{" + "|".join(get_args(kind)) + "}"}
            if len(get_args(kind)) > 5:
                settings, text = {"metavar": "NAME"}, f"{text} One of {', '.join(get_args(kind))}."
        elif kind is bool:
            settings = {"action": "store_true"}
        elif get_origin(kind) is list:
            settings = {"action": NameListAction, "nargs": "+", "metavar": "NAME"}
        flag = (renamed or {}).get(
            key
        ) or f"{'-' if len(key) == 1 else '--'}{key.replace('_', '-')}"
        group.add_argument(
            flag,
            dest=f"{section}.{key}",
            default=argparse.SUPPRESS,
            help=text.replace("%", "%%"),
            **settings,
        )


def section(arguments: argparse.Namespace, name: str) -> dict[str, Any]:
    """The flags that were given for one section of a job, such as "source", by their keys."""
    given = vars(arguments).items()
    return {key.partition(".")[2]: value for key, value in given if key.startswith(f"{name}.")}
