"""One HTML page that needs no other file, with each figure and table also saved beside it."""

import base64
from collections.abc import Iterable
from importlib import metadata, resources
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from calibrate.store.result_files import file_stem, make_folder, write_csv, write_file
from shoalfit.pages.figures import rendered

Level = Literal["good", "warning", "bad"]


class Page:
    """Add blocks in reading order, then `save`. All text is plain: it is escaped, never read as HTML.

    Until then nothing is drawn or written, and `figures` and `tables` hold the parts by name.
    """

    def __init__(self, title: str, folder: Path | None = None, subtitle: str = "") -> None:
        self.title = title
        self.subtitle = subtitle
        self.folder = folder or Path()
        self.figures: dict[str, Figure] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self._verdicts: list[dict[str, Any]] = []
        self._blocks: list[dict[str, Any]] = []
        if folder is not None:
            make_folder(folder)  # so that a wrong folder is refused before the figures are made

    def verdict(self, level: Level, headline: str, points: Iterable[str] = ()) -> None:
        """A coloured box. Verdicts open the page, whenever they are added."""
        self._verdicts.append({"level": level, "headline": headline, "points": list(points)})

    def section(self, title: str, text: str = "") -> None:
        self._blocks.append({"kind": "section", "title": title, "anchor": f"part-{len(self._blocks)}"})
        if text:
            self.text(text)

    def text(self, text: str) -> None:
        self._blocks.append({"kind": "text", "text": text})

    def bullets(self, points: Iterable[str]) -> None:
        self._blocks.append({"kind": "bullets", "points": list(points)})

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Embed the figure, and save it as figures/NAME.png and figures/NAME.pdf."""
        self.figures[name] = figure
        stem = f"figures/{file_stem(name)}"
        width = round(100 * figure.get_figwidth())
        self._blocks.append(
            {"kind": "figure", "name": name, "stem": stem, "caption": caption, "width": width}
        )

    def table(self, name: str, frame: pd.DataFrame, caption: str, max_rows: int = 40) -> None:
        """Save the columns as tables/NAME.csv and show the first `max_rows` rows (0: only the link)."""
        stem = f"tables/{file_stem(name)}"
        self.tables[name] = frame.copy()
        self._blocks.append(
            {
                "kind": "table",
                "name": name,
                "stem": stem,
                "caption": caption,
                "headers": [str(header) for header in frame.columns],
                "numeric": [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes],
                "rows": [list(map(shown, row)) for row in frame.head(max_rows).itertuples(index=False)],
                "total_rows": len(frame),
            }
        )

    def verdict_lines(self) -> list[str]:
        """The verdicts as plain text."""
        lines = []
        for verdict in self._verdicts:
            lines += [verdict["headline"], *(f"  - {point}" for point in verdict["points"])]
        return lines

    def summary(self) -> list[str]:
        """The verdicts and the page's place, as lines for a terminal."""
        return [
            *self.verdict_lines(),
            f"The results are in {self.folder / 'report.html'}, with figures/ and tables/ beside it.",
        ]

    def save(self, folder: Path) -> Path:
        """Write report.html into `folder`, with figures/ and tables/ beside it. Returns the page's path."""
        self.folder = folder
        return self.write()

    def write(self, name: str = "report.html") -> Path:
        """As `save`, into the folder that the page was given."""
        # Tables come first: they are the results, and figures take far longer.
        for block in self._blocks:
            if block["kind"] == "table":
                write_csv(self.tables[block["name"]], self.folder / f"{block['stem']}.csv")
        for block in self._blocks:
            if block["kind"] == "figure":
                figure = self.figures[block["name"]]
                png = rendered(figure, "png")
                write_file(self.folder / f"{block['stem']}.png", png)
                write_file(self.folder / f"{block['stem']}.pdf", rendered(figure, "pdf"))
                block["image"] = base64.b64encode(png).decode()
        source = resources.files("shoalfit.pages").joinpath("page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        html = environment.from_string(source).render(
            title=self.title,
            subtitle=self.subtitle,
            verdicts=self._verdicts,
            blocks=self._blocks,
            version=metadata.version("shoalfit"),
        )
        write_file(self.folder / name, html.encode(errors="replace"))
        return self.folder / name


def shown(value: Any) -> str:
    """A table cell for reading: about four significant digits. The CSV file keeps them all."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e7 else f"{value:.4g}"
    return str(value)
