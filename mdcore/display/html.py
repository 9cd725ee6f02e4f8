"""Rendering the templates, with users' text escaped."""

import re
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from mdcore.display import (
    estimates,
    event_groups,
    gap_words,
    imputation_charts,
    inference_charts,
    sentences,
    series_charts,
    structure_words,
    study_charts,
)


def _with_code(text: str) -> Markup:
    """Escape the text, and show what is in backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def environment() -> jinja2.Environment:
    found = jinja2.Environment(
        loader=jinja2.PackageLoader("mdcore.display"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters.update(
        words=_with_code,
        number=sentences.number,
        p_value=sentences.p_value,
        share=sentences.share,
        count="{:,}".format,
    )
    found.globals.update(
        say=sentences,
        structure_words=structure_words,
        estimates=estimates,
        event_groups=event_groups,
        gap_words=gap_words,
        series_charts=series_charts,
        imputation_charts=imputation_charts,
        inference_charts=inference_charts,
        studies=study_charts,
    )
    return found


def fragment(section: str, result: Any) -> str:
    """One result by itself, as a notebook shows it."""
    return environment().get_template("fragment.html.j2").render(section=section, result=result)
