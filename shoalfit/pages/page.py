"""One HTML page that needs no other file, with each figure and table also saved beside it."""

import base64
import io
import warnings
from collections.abc import Iterable
from importlib import metadata, resources
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from calibrate.store.result_files import file_stem, make_folder, write_csv, write_file

Level = Literal["good", "warning", "bad"]


class Page:
    """Add blocks in reading order, then `write`. All text is plain: it is escaped, never read as HTML."""

    def __init__(self, title: str, folder: Path, subtitle: str = "") -> None:
        self.title, self.folder, self.subtitle = title, folder, subtitle
        self._verdicts: list[dict[str, Any]] = []
        self._blocks: list[dict[str, Any]] = []
        make_folder(folder)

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
        stem = f"figures/{file_stem(name)}"
        png, pdf = io.BytesIO(), io.BytesIO()
        with warnings.catch_warnings():
            # One warning a letter, for names in scripts that matplotlib's font lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure.savefig(png, format="png", dpi=130)
            figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        write_file(self.folder / f"{stem}.png", png.getvalue())
        write_file(self.folder / f"{stem}.pdf", pdf.getvalue())
        image = base64.b64encode(png.getvalue()).decode()
        width = round(100 * figure.get_figwidth())
        self._blocks.append(
            {"kind": "figure", "stem": stem, "caption": caption, "image": image, "width": width}
        )

    def table(self, name: str, frame: pd.DataFrame, caption: str, max_rows: int = 40) -> None:
        """Save the columns as tables/NAME.csv and show the first `max_rows` rows (0: only the link)."""
        stem = f"tables/{file_stem(name)}"
        write_csv(frame, self.folder / f"{stem}.csv")
        self._blocks.append(
            {
                "kind": "table",
                "stem": stem,
                "caption": caption,
                "headers": [str(header) for header in frame.columns],
                "numeric": [pd.api.types.is_numeric_dtype(dtype) for dtype in frame.dtypes],
                "rows": [list(map(shown, row)) for row in frame.head(max_rows).itertuples(index=False)],
                "total_rows": len(frame),
            }
        )

    def summary(self) -> list[str]:
        """The verdicts and the page's place, as lines for a terminal."""
        lines = []
        for verdict in self._verdicts:
            lines += [verdict["headline"], *(f"  - {point}" for point in verdict["points"])]
        return [
            *lines,
            f"The results are in {self.folder / 'report.html'}, with figures/ and tables/ beside it.",
        ]

    def write(self, name: str = "report.html") -> Path:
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
