"""Writing a template as one self-contained HTML file."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from mdcore_flows.report import sentences


def write_page(path: Path, template: str, **context: Any) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mdcore_flows.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=sentences.number,
        p_value=sentences.p_value,
        share=sentences.share,
        count="{:,}".format,
    )
    page = environment.get_template(template).render(
        say=sentences, version=version("mdcore"), **context
    )
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(page, "utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return path.resolve()
