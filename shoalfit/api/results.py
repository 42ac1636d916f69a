"""What the results of all functions share: a report, and its figures and tables one by one."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from calibrate.errors import InputError
from calibrate.names import listed
from shoalfit.api.calls import PathLike, as_path, computing, keyword_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from shoalfit.pages.page import Page


class Result(ABC):
    """A result with a report. `folder` is where its files are, or None if none were written."""

    folder: Path | None

    @abstractmethod
    def _build_page(self) -> "Page": ...

    @cached_property
    def _page(self) -> "Page":
        with computing():
            return self._build_page()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The report's tables, under the names of their files in tables/."""
        return {name: table.copy() for name, table in self._page.tables.items()}

    @property
    def figures(self) -> dict[str, "Figure"]:
        """The report's matplotlib figures, under the names of their files in figures/."""
        return dict(self._page.figures)

    @property
    def verdicts(self) -> list[str]:
        """The lines of the boxes that open the report, which say how far the results can be trusted."""
        return self._page.verdict_lines()

    def figure(self, name: str) -> "Figure":
        """One figure of the report. A notebook shows it, and its `savefig` saves it."""
        figures = self.figures
        if name not in figures:
            fix = f"Use one of {listed(figures, 100)}" if figures else "Read `verdicts` to see why"
            raise InputError(f"figure {name!r}", None, "the report has none of that name", fix)
        return figures[name]

    def report(self, out: PathLike | None = None) -> Path:
        """Write report.html, with figures/ and tables/ beside it, and return its path.

        It goes into `out`, or else into the result's own folder.
        """
        from calibrate.store.result_files import make_folder

        folder = self.folder if out is None else as_path("out", out)
        if folder is None:
            raise keyword_error("out", "this result has no folder of its own", 'Call report(out="FOLDER")')
        make_folder(folder)
        return self._page.save(folder)


class Report(Result):
    """The result of a forecast, of `msy`, `mortality` or `hindcast`, or of a study.

    `summary` is its main table. The others are in `tables`.
    """

    def __init__(self, page: "Page", summary: str, lines: list[str] | None = None) -> None:
        self.folder = page.folder.absolute()
        self.summary: pd.DataFrame = page.tables[summary].copy()
        self._written_page = page
        self._lines = lines or page.summary()

    def _build_page(self) -> "Page":
        return self._written_page

    def __repr__(self) -> str:
        return "\n".join(self._lines)
