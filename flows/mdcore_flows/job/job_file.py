"""Reading a job file, allowing for the encodings and stray spaces that editors produce."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from mdcore import InputError
from mdcore.backend import parse_options
from mdcore_connectors import SourceError
from mdcore_connectors.columns import Note
from mdcore_connectors.files.decoding import decode
from mdcore_flows.job.options import Job

JobLike = Job | Mapping[str, Any] | str | Path
_LARGEST_FILE = 5_000_000
_MOST_VALUES = 1_000_000
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(?:0|[1-9]\d*)",
    "float": r"[-+]?(?:(?:(?:0|[1-9]\d*)(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|\.inf|\.Inf)",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    """Leaves `no`, `010`, `1:30` and dates as the text they are, and refuses a repeated key."""

    yaml_implicit_resolvers: Any = {  # noqa: RUF012  PyYAML's own attribute.
        None: [(f"tag:yaml.org,2002:{t}", re.compile(f"^(?:{p})$")) for t, p in _SCALARS.items()]
    }

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    problem = f"the key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"  # A column may be named 2024 or null.
        return super().construct_mapping(node, deep)


def as_job(job: JobLike) -> Job:
    return load_job(Path(job)) if isinstance(job, str | Path) else parse_options(Job, job)


def read_text(path: Path) -> str:
    """The text of a job file or a suite. Raises if it is in a code page other than cp1252."""
    guesses: list[Note] = []
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(
                f"{path} is over 5 MB, too large for a job or a suite. Check the path."
            )
        text = decode(data := path.read_bytes(), path.name, None, guesses)
    except SourceError as error:  # Its advice names an option that only data files have.
        raise InputError(f"{str(error).partition('. ')[0]}. Save it as UTF-8 text.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    # A few words are too little to tell one code page from another.
    if guesses and text != data.decode("cp1252", errors="replace"):
        raise InputError(f"{path.name} is in an unknown code page. Save it as UTF-8.")
    return text


def load_job(path: Path) -> Job:
    """Relative paths in the file are relative to its folder."""
    given = _parse_yaml(read_text(path), path)
    if not isinstance(given, dict):
        raise InputError(f"{path} holds no job. It needs at least `source: {{url: ...}}`.")
    try:
        job = parse_options(Job, given)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    return with_absolute_paths(job, path)


def readable_keys(path: Path) -> dict[str, Any]:
    """The top-level keys of a job file that can be parsed, even if others have mistakes."""
    found: dict[str, Any] = {}
    with suppress(InputError):
        text = read_text(path)
        for part in (*re.split(r"(?m)^(?=\w)", text), text):
            with suppress(InputError):
                if isinstance(given := _parse_yaml(part, path), dict):
                    found |= given
    return found


def _parse_yaml(text: str, path: Path) -> Any:
    # Editors and web pages put tabs and no-break spaces in the indentation.
    text = re.sub(r"(?m)^[ \t\xa0]+", lambda m: m[0].replace("\xa0", " ").expandtabs(2), text)
    text = re.sub(r"(?m)[ \t\xa0]+(?=\r?$)", "", re.sub(r"(?<=[:-])\xa0|(?<=:)\t", " ", text))
    try:
        given = yaml.load(text, _Loader)
        _require_bounded(given)
    except yaml.MarkedYAMLError as error:
        # Not the error's own text: it quotes the line, which may hold a password.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"Line {line} of {path.name} is not valid YAML: {error.problem}. Check its "
            "indentation, and put quotes around values that hold { } : or #."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path.name} is not valid YAML. Save it as plain text.") from None
    return given


def _require_bounded(given: Any) -> None:
    """Raise if YAML aliases expand to too many values, or if a value is in curly quotes."""
    waiting = [given]
    for _ in range(_MOST_VALUES):
        if not waiting:
            return
        value = waiting.pop()
        if isinstance(value, str) and re.fullmatch("[“‘„].*[”’“]", value):
            raise InputError("The job file has curly quotes around a value. Use straight ones.")
        waiting += (
            value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
        )
    raise InputError("The job file's aliases expand too far. Write the values out.")


def with_absolute_paths(job: Job, job_file: Path) -> Job:
    """The job with its relative paths resolved against the job file's folder."""
    folder = job_file.resolve().parent

    def anchor(text: str) -> str:
        if "://" in text or text.startswith("${"):
            return text
        return str(folder / Path(text).expanduser()) + ("/" if text.endswith("/") else "")

    source, destination = job.source, job.destination
    changes: dict[str, Any] = {"source": source.model_copy(update={"url": anchor(source.url)})}
    if destination.url:
        changes["destination"] = destination.model_copy(update={"url": anchor(destination.url)})
    if job.state.url:
        changes["state"] = job.state.model_copy(update={"url": anchor(job.state.url)})
    if "report_dir" in job.model_fields_set:
        changes["report_dir"] = anchor(job.report_dir)
    if job.dbt_sources:
        changes["dbt_sources"] = anchor(job.dbt_sources)
    suites = [suite.model_copy(update={"path": anchor(suite.path)}) for suite in job.checks.suites]
    changes["checks"] = job.checks.model_copy(update={"suites": suites})
    return job.model_copy(update=changes)
