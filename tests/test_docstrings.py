"""Every public name has a full docstring in Google style, with an example that runs."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap
from contextlib import chdir, contextmanager
from functools import cached_property
from pathlib import Path

import pydantic
import pytest

import mdcore
import mdcore_connectors
import mdcore_flows

PACKAGES = (mdcore, mdcore_connectors, mdcore_flows)
HEADING = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)
ENTRY = re.compile(r"^ {4}(\*{0,2}\w+):(?: +|\n {8})\S", re.MULTILINE)


def public_names(flows_marks=()):
    """Names only: loading a flow imports Prefect, which must wait for the tests' own settings."""
    return [
        pytest.param(
            package,
            name,
            id=f"{package.__name__}.{name}",
            marks=flows_marks if package is mdcore_flows else (),
        )
        for package in PACKAGES
        for name in package.__all__
    ]


def is_flow(value):
    return hasattr(value, "fn")


def is_ours(kind):
    return kind.__module__.startswith(("mdcore", __name__))


def with_members(name, value):
    """The value by its name, and for a class its public methods and properties too."""
    found = {name: value.fn if is_flow(value) else value}
    for owner in filter(is_ours, value.__mro__ if inspect.isclass(value) else ()):
        for key, member in vars(owner).items():
            if isinstance(member, classmethod | staticmethod):
                member = member.__func__
            is_code = inspect.isfunction(member) or isinstance(member, property | cached_property)
            if is_code and not key.startswith("_"):
                found.setdefault(f"{name}.{key}", member)
    return found


def sections_of(value):
    """The text under each heading, with the summary under ""."""
    # Not `inspect.getdoc`, which would take a base class's docstring for an absent one.
    parts = ["", *HEADING.split(inspect.cleandoc(value.__doc__ or "") + "\n")]
    return {
        heading: text for heading, text in zip(parts[::2], parts[1::2], strict=True) if text.strip()
    }


def nodes_of(function):
    return list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))))


def arguments_of(function):
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    parameters = inspect.signature(function).parameters.values()
    return [stars.get(p.kind, "") + p.name for p in parameters if p.name not in ("self", "cls")]


def attributes_set_by(function):
    return [
        node.attr
        for node in nodes_of(function)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and ast.unparse(node.value) == "self"
    ]


def expected_of(value, is_member):
    """The headings that a docstring needs, its arguments and its attributes."""
    if isinstance(value, property | cached_property):
        return [], [], []
    if not inspect.isclass(value):
        returns = inspect.signature(value).return_annotation is not None
        raises = not is_member or any(isinstance(node, ast.Raise) for node in nodes_of(value))
        return ["Returns"] * returns + ["Raises"] * raises + ["Example"], arguments_of(value), []
    if issubclass(value, pydantic.BaseModel):  # Its fields carry their own descriptions.
        return ["Raises", "Example"], [], []
    if dataclasses.is_dataclass(value):
        return ["Example"], [], [field.name for field in dataclasses.fields(value)]
    if inspect.isfunction(value.__init__):
        return ["Example"], arguments_of(value.__init__), attributes_set_by(value.__init__)
    return ["Example"], [], []


def text_problems(name, value):
    sections = sections_of(value)
    headings, arguments, attributes = expected_of(value, is_member="." in name)
    # A dataclass with no docstring is given its signature as one.
    if "" not in sections or sections[""].startswith(f"{name}("):
        yield "has no summary"
    yield from (f"has no {heading}" for heading in headings if heading not in sections)
    for heading, real in (("Args", arguments), ("Attributes", attributes)):
        described = ENTRY.findall(sections.get(heading, ""))
        for key in real:
            if key not in described and not key.startswith("_"):
                yield f"does not describe {key} under {heading}"
        for key in described:
            if key not in real and not (heading == "Attributes" and hasattr(value, key)):
                yield f"describes {key} under {heading}, which does not exist"
    for key, field in getattr(value, "model_fields", {}).items():
        if not field.description:
            yield f"has no description in the field {key}"
    if "Example" in sections:
        yield from example_problems(name, sections["Example"])


def example_problems(name, text):
    examples = doctest.DocTestParser().get_examples(text)
    nodes = [node for example in examples for node in ast.walk(ast.parse(example.source))]
    used = {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes}
    if name.rpartition(".")[2] not in used:
        yield "is not used in its example"
    if not any(example.want for example in examples):
        yield "shows no output in its example"
    if any(example.options.get(doctest.SKIP) for example in examples):
        yield "skips a part of its example"


def problems(name, value):
    return [
        f"{path} {problem}"
        for path, member in with_members(name, value).items()
        for problem in text_problems(path, member)
    ]


def example_failures(name, value):
    """Doctest's reports. Each example starts with no names defined, in an empty folder."""
    reports = []
    for path, member in with_members(name, value).items():
        test = doctest.DocTestParser().get_doctest(member.__doc__ or "", {}, path, None, 0)
        Path(path).mkdir()
        with chdir(path):
            doctest.DocTestRunner(verbose=False).run(test, out=reports.append)
    return "".join(reports)


@contextmanager
def using_prefect(server):
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, temporary_settings

    with temporary_settings({PREFECT_API_URL: server.url}):
        try:
            yield
        finally:  # Left to the exit hooks, these would find the server gone.
            APILogWorker.drain_all()
            EventsWorker.drain_all()


@pytest.mark.parametrize(("package", "name"), public_names())
def test_a_public_name_is_fully_documented(package, name):
    assert problems(name, getattr(package, name)) == []


@pytest.mark.parametrize(("package", "name"), public_names(flows_marks=pytest.mark.stack))
def test_a_public_names_examples_run(package, name, request, monkeypatch):
    # A new process knows no password, and so masks nothing but what an example gives it.
    monkeypatch.setattr("mdcore_connectors.redaction._known", set())
    value = getattr(package, name)
    if package is mdcore_flows:
        request.getfixturevalue("brief_runs")
    if not is_flow(value):
        assert not (failures := example_failures(name, value)), failures
        return
    server = request.getfixturevalue("prefect_server")
    of_this_flow = {"flows": {"name": {"any_": [value.name]}}}
    earlier = {run["id"] for run in server.find("flow_runs", **of_this_flow)}
    with using_prefect(server):
        assert not (failures := example_failures(name, value)), failures
    runs = server.find("flow_runs", **of_this_flow)
    assert {run["state_type"] for run in runs if run["id"] not in earlier} == {"COMPLETED"}


def test_the_job_schema_takes_only_the_summary_of_a_docstring():
    schema = mdcore_flows.Job.model_json_schema()
    assert schema["$defs"]["ImputeOptions"]["description"] == "The method and its settings."
    assert ">>>" not in str(schema)


def test_the_checker_fails_an_undocumented_dataclass():
    @dataclasses.dataclass
    class Point:
        x: float
        _cache: float

        def moved(self, step) -> None:
            raise NotImplementedError

    assert problems("Point", Point) == [
        "Point has no summary",
        "Point has no Example",
        "Point does not describe x under Attributes",
        "Point.moved has no summary",
        "Point.moved has no Raises",
        "Point.moved has no Example",
        "Point.moved does not describe step under Args",
    ]


def test_the_checker_fails_a_function_with_a_missing_argument():
    def scale(value, factor, **options):
        """Multiply.

        Args:
            value: What to multiply.
            times: By how much.

        Example:
            >>> from somewhere import scale  # doctest: +SKIP
        """

    assert problems("scale", scale) == [
        "scale has no Returns",
        "scale has no Raises",
        "scale does not describe factor under Args",
        "scale does not describe **options under Args",
        "scale describes times under Args, which does not exist",
        "scale is not used in its example",
        "scale shows no output in its example",
        "scale skips a part of its example",
    ]


@pytest.mark.parametrize(
    ("example", "report"),
    [(">>> 1 + 1\n3", "Got:\n    2"), (">>> mdcore.impute", "NameError")],
    ids=["wrong output", "no import"],
)
def test_the_checker_fails_a_broken_example(example, report):
    def documented():
        pass

    documented.__doc__ = example
    assert report in example_failures("documented", documented)
