"""Turning a docstring in Google style into Markdown."""

import inspect
import re
import textwrap
from itertools import groupby

HEADING = re.compile(r"^(Args|Attributes|Returns|Raises|Example):\n", re.MULTILINE)
# An entry's name starts a line, and its further lines are indented.
ENTRY = re.compile(r"^([*\w.]+):\s+(.*(?:\n .*)*)", re.MULTILINE)
TABLE_HEADERS = {
    "Args": "| Argument | Means |",
    "Attributes": "| Attribute | Holds |",
    "Raises": "| Raises | When |",
}


def summary(docstring: str) -> str:
    """The first sentence, on one line and fit for a table's cell."""
    paragraph = inspect.cleandoc(docstring).partition("\n\n")[0]
    return _cell(re.split(r"(?<=\.)\s", paragraph)[0])


def as_markdown(docstring: str) -> str:
    description, *rest = HEADING.split(inspect.cleandoc(docstring) + "\n")
    sections = [
        _section(heading, textwrap.dedent(text).strip())
        for heading, text in zip(rest[::2], rest[1::2], strict=True)
    ]
    return "\n\n".join([_prose(description.strip()), *sections])


def _section(heading: str, text: str) -> str:
    if heading == "Example":
        return f"**Example**\n\n{_example(text)}"
    if heading not in TABLE_HEADERS:
        return f"**{heading}:** {_prose(text)}"
    rows = [f"| `{name}` | {_cell(words)} |" for name, words in ENTRY.findall(text)]
    parts = ["\n".join([TABLE_HEADERS[heading], "|---|---|", *rows])] if rows else []
    if remark := ENTRY.sub("", text).strip():
        parts.append(_prose(remark))
    return "\n\n".join(parts)


def _example(text: str) -> str:
    parts = []
    for is_code, paragraphs in groupby(text.split("\n\n"), lambda p: p.startswith(">>>")):
        joined = "\n\n".join(paragraphs)
        parts.append(f"```pycon\n{joined}\n```" if is_code else _prose(joined))
    return "\n\n".join(parts)


def _prose(text: str) -> str:
    """Link each page that the text names, and keep `<name>` from being read as HTML."""
    linked = re.sub(r"\bdocs/([\w-]+\.md)", r"[\1](\1)", text)
    return re.sub(r"`[^`]*`|<(?=\w)", lambda found: found[0] if found[0] != "<" else r"\<", linked)


def _cell(text: str) -> str:
    return _prose(" ".join(text.split())).replace("|", r"\|")
