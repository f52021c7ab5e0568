"""Rendering a self-contained HTML page, in which names from files stay text."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from stacnn.reporting.wording import cell, heading
from stacnn.utils.files import write_text


def write_page(template: str, path: Path, **content: Any) -> None:
    write_text(path, render(template, **content))


def render(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stacnn.reporting"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "cell": cell,
        "heading": heading,
        "base64": lambda data: base64.b64encode(data).decode(),
        "numeric": lambda table: [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes],
    }
    page = environment.get_template(template).render(**content)
    # A file name need not be valid Unicode.
    return page.encode(errors="replace").decode()
