"""What mdcore offers to programs, as a set of one-line facts.

A release's facts are kept in a text file beside this one. To record a new release, run
`python -m tests.release.surface > tests/release/<commit>.txt` on it.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import json
import socket
import sqlite3
import tempfile
import typing
from importlib import import_module, metadata
from pathlib import Path
from unittest import mock

import polars as pl
import pydantic

from mdcore_flows import Job
from mdcore_flows.cli.main import main
from mdcore_flows.cli.parser import build_parser
from tests.brief import shorten_runs
from tests.samples import mixed

PACKAGES = ("mdcore", "mdcore_connectors", "mdcore_flows")
FLOWS = ("imputation_flow", "monitor_flow", "tables_flow")
# A fact with this word may go, and no new one may come: callers would have to change.
REQUIRED = " is required"


def python_facts():
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            path, value = f"{package.__name__}.{name}", getattr(package, name)
            yield path
            if inspect.isclass(value):
                yield from _class_facts(path, value)
            else:
                yield from _signature_facts(path, getattr(value, "fn", value))


def _signature_facts(path, function):
    parameters = inspect.signature(function).parameters.values()
    for position, parameter in enumerate(p for p in parameters if p.name != "self"):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{path} takes any keyword"
            continue
        if parameter.name.startswith("_"):
            continue
        yield f"{path} takes {parameter.name}"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{path} takes {parameter.name} at position {position}"
        if parameter.default is parameter.empty:
            yield f"{path} argument {parameter.name}{REQUIRED}"
        else:
            yield f"{path} argument {parameter.name} may be left out"
            if isinstance(parameter.default, bool | int | float | str):
                yield f"{path} argument {parameter.name} defaults to {parameter.default!r}"


def _class_facts(path, kind):
    if issubclass(kind, BaseException):
        bases = (base for base in kind.__mro__[1:] if base.__module__ == "builtins")
        yield from (f"{path} is a {base.__name__}" for base in bases)
    elif issubclass(kind, pydantic.BaseModel):
        yield from _schema_facts("job" if kind is Job else path, kind.model_json_schema())
    else:
        yield from _signature_facts(path, kind)
    yield from _member_facts(path, kind)


def _member_facts(path, kind, is_public=True):
    """Of a record inside a public one, only the data is pinned: its class may be renamed."""
    if dataclasses.is_dataclass(kind):
        for field in dataclasses.fields(kind):
            if not (field.name.startswith("_") or field.metadata.get("private")):
                yield f"{path}.{field.name}"
                for inner in _private_records(field.type):
                    yield from _member_facts(f"{path}.{field.name}", inner, is_public=False)
    for owner in (base for base in kind.__mro__ if base.__module__.startswith("mdcore")):
        for name, member in vars(owner).items():
            if name.startswith("_") and name != "_repr_html_":
                continue
            if isinstance(member, property):
                yield f"{path}.{name}"
            elif is_public and inspect.isfunction(member):
                yield f"{path}.{name}"
                yield from _signature_facts(f"{path}.{name}", member)


def _private_records(annotation):
    if dataclasses.is_dataclass(annotation):
        if annotation.__name__ not in import_module("mdcore").__all__:
            yield annotation
    else:
        for argument in typing.get_args(annotation):
            yield from _private_records(argument)


def _schema_facts(path, schema, definitions=None):
    definitions = definitions or schema.get("$defs", {})
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | {
            key: value for key, value in schema.items() if key == "default"
        }
    for form in schema.get("anyOf", ()):
        yield from _schema_facts(path, form, definitions)
    if "type" in schema:
        yield f"{path} takes {schema['type']}"
    yield from (f"{path} takes {value!r}" for value in schema.get("enum", ()))
    if schema.get("default") is not None:
        yield f"{path} defaults to {schema['default']!r}"
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from _schema_facts(f"{path}.{key}", inner, definitions)
    yield from (f"{path} key {key}{REQUIRED}" for key in schema.get("required", ()))
    for part in ("items", "additionalProperties"):
        if isinstance(schema.get(part), dict):
            yield from _schema_facts(f"{path}.*", schema[part], definitions)


def command_facts(parser=None):
    parser = parser or build_parser()
    yield parser.prog
    position = 0
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_facts(command)
            continue
        position += not action.option_strings
        takes = {0: "no value", "+": "several values"}.get(action.nargs, "a value")
        for name in action.option_strings or [f"argument {position}"]:
            yield f"{parser.prog} {name} takes {takes}"
            if action.required:
                yield f"{parser.prog} {name}{REQUIRED}"


def entry_point_facts():
    for name in FLOWS:
        flow = getattr(import_module("mdcore_flows.prefect_flow"), name)
        yield f"mdcore_flows.prefect_flow.{name} is the flow {flow.name}"
    package = metadata.distribution("mdcore")
    for script in package.entry_points.select(group="console_scripts"):
        yield f"the program {script.name} {'runs' if callable(script.load()) else 'is broken'}"
    yield from (f"the extra {extra}" for extra in package.metadata.get_all("Provides-Extra"))


_SMALL = "-m 2 --seed 1 --columns driver,amount,count,region"
_COMMANDS = {
    "profile": "profile orders.csv",
    "normality": "normality orders.csv --simulations 19",
    "init": "init orders.csv -o first.yaml",
    "study": "study --methods mean --rows 50 --replications 4 --processes 1",
    "impute": f"impute orders.csv --into out.sqlite {_SMALL} --analysis amount~driver+region",
    "impute again": f"impute orders.csv --into out.sqlite {_SMALL} --method hotdeck",
    "impute into a folder": f"impute orders.csv --into out/ {_SMALL} --method em",
    "pool": "pool out.sqlite amount~driver+region",
    **{f"runs {name}": f"runs {name} out.sqlite" for name in ("list", "show", "repeat")},
    **{f"runs {name}": f"runs {name} out.sqlite" for name in ("rollback", "prune")},
    "run, rejected": "run strict.yaml",
    "runs accept": "runs accept watch.sqlite",
    "run, several": "run strict.yaml watch.yaml",
    "run, monitor": "run watch.yaml",
    "bad input": "profile absent.csv",
    "bad flag": "profile orders.csv --absent",
    "failed service": "profile postgresql://127.0.0.1:{closed_port}/shop --table orders",
}


def output_facts():
    """Runs the commands in the current folder, which must be empty."""
    mixed(120).drop("note", "created").write_csv("orders.csv")
    watch = "source: orders.csv\ndestination: {url: watch.sqlite}\nmonitor: true\n"
    Path("watch.yaml").write_text(watch)
    Path("strict.yaml").write_text(watch + "checks: {max_missing: 0}\n")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for label, words in _COMMANDS.items():
            yield from _outcome_facts(label, words.format(closed_port=closed.getsockname()[1]))
    for label, error in (("internal error", ZeroDivisionError), ("interrupt", KeyboardInterrupt)):
        with mock.patch("argparse.ArgumentParser.parse_known_args", side_effect=error):
            yield from _outcome_facts(label, "profile orders.csv")
    with contextlib.closing(sqlite3.connect("out.sqlite")) as database:
        tables = "SELECT name FROM sqlite_master WHERE type <> 'index' AND name NOT GLOB '_*'"
        for (table,) in database.execute(tables).fetchall():
            for place, name, *_ in database.execute(f"PRAGMA table_info({table})"):
                yield f"table {table} has {name} at position {place}"
    for path in Path("out").glob("*.parquet"):
        for place, name in enumerate(pl.read_parquet_schema(path)):
            yield f"file {path.name} has {name} at position {place}"
    provenance = json.loads(Path("out/orders_provenance.json").read_text("utf-8"))
    yield from _json_facts("file orders_provenance.json has ", provenance)


def _outcome_facts(label, words):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        status = main([*words.split(), "--json"])
    document = json.loads(out.getvalue())
    yield f"`{label}` exits with {status}"
    if "status" in document:
        yield f"`{label}` has the status {document['status']}"
    yield from _json_facts(f"`{label}` prints ", document)


def _json_facts(path, value):
    if isinstance(value, list):
        for item in value:
            yield from _json_facts(f"{path}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            # A method's own settings and its scores by column depend on which one was chosen.
            if key not in ("settings", "quality"):
                yield from _json_facts(f"{path}.{key}", item)


def all_facts():
    return {"job", *python_facts(), *command_facts(), *entry_point_facts(), *output_facts()}


def broken_promises(released, offered):
    """Released facts that no longer hold, and new demands on what was released."""
    lost = {fact for fact in released - offered if not fact.endswith(REQUIRED)}
    demands = {fact for fact in offered - released if fact.endswith(REQUIRED)}
    return sorted(lost | {fact for fact in demands if _subject(fact) in released})


def _subject(demand):
    words = demand.removesuffix(REQUIRED).split()
    return " ".join(words[: -2 if words[-2] in ("argument", "key") else -1]).removesuffix(".*")


if __name__ == "__main__":
    shorten_runs(setattr)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        print(*sorted(all_facts()), sep="\n")
