"""A self-contained HTML page. Every piece of text is escaped, whoever wrote it."""

from __future__ import annotations

import base64
import io
from collections.abc import Mapping
from importlib import resources
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pystmomo.data.output import PathLike, atomic_file
from pystmomo.results import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Page:
    """Collects headings, text, tables and figures in order."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.parts: list[tuple[str, Any]] = []

    def heading(self, text: str) -> None:
        """Start a section."""
        self.parts.append(("heading", text))

    def text(self, text: str, style: Literal["text", "note", "good", "bad"] = "text") -> None:
        """Add a paragraph, plain or in a coloured box."""
        self.parts.append((style, text))

    def facts(self, facts: Mapping[str, object]) -> None:
        """Add a list of names and values."""
        self.parts.append(("facts", facts))

    def summary(self, summary: Summary) -> None:
        """Add a result's facts and notes."""
        self.facts(summary.facts)
        for note in summary.notes:
            self.text(note, "note")

    def table(
        self, frame: pd.DataFrame, formats: Mapping[Any, str] | None = None, *, index: bool = True
    ) -> None:
        """Add a table. `formats` gives some columns a format such as ",.1f" or ".2%"."""
        frame = frame.reset_index() if index else frame
        columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
        cells = [[_cell(v, (formats or {}).get(column.name)) for v in column] for column in columns]
        table = {
            "header": [str(name).replace("_", " ") for name in frame.columns],
            "styles": ["number" if column.dtype.kind in "fiu" else "" for column in columns],
            "rows": list(zip(*cells, strict=True)),
        }
        self.parts.append(("table", table))

    def figure(self, figure: Figure, caption: str) -> None:
        """Embed a figure, and close it."""
        import matplotlib.pyplot as plt

        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
        plt.close(figure)
        encoded, width = (
            base64.b64encode(png.getvalue()).decode(),
            round(92 * figure.get_figwidth()),
        )
        self.parts.append(("figure", {"png": encoded, "caption": caption, "width": width}))

    def html(self) -> str:
        """The whole page."""
        from jinja2 import Template

        source = resources.files("pystmomo.validation") / "templates" / "page.html"
        template = Template(source.read_text("utf-8"), autoescape=True, trim_blocks=True)
        return str(template.render(title=self.title, parts=self.parts))

    def save(self, path: PathLike) -> None:
        """Write the page, whole or not at all."""
        with atomic_file(path) as temporary:
            temporary.write_text(self.html(), encoding="utf-8", errors="replace")


def _cell(value: Any, spec: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, float):
        return format(value, spec or (",.1f" if abs(value) >= 1000 else ".4g"))
    return format(value, spec) if spec and isinstance(value, int) else str(value)
