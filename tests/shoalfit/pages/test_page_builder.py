import csv
import re

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from calibrate.store.result_files import file_stem, write_csv
from shoalfit.pages.figures import add_legend, label, panel_grid, short_number
from shoalfit.pages.page import Page

AWKWARD = ["<b>Cod</b>", r"$\nonsense$", "=1+1", "_Sole", "../Églefin"]


def test_names_stay_text_in_a_self_contained_page(tmp_path):
    figure, panels = panel_grid(AWKWARD, "Year", "Catch (t)", logy=True)
    for name, axes in zip(AWKWARD, panels, strict=True):
        axes.plot([1991, 1992], [1, 30], label=label(name))
    add_legend(figure)
    page = Page(AWKWARD[0], tmp_path / "out")
    page.section(AWKWARD[0], AWKWARD[0])
    page.figure(AWKWARD[-1], figure, AWKWARD[0])
    page.table("catch", pd.DataFrame({AWKWARD[0]: AWKWARD, "t": 1 / 3}), "Catch")
    page.verdict("bad", "Not converged", AWKWARD)
    html = page.write().read_text(encoding="utf-8")

    assert "<b>" not in html
    assert "<td>&lt;b&gt;Cod&lt;/b&gt;</td>" in html
    assert html.index("Not converged") < html.index("<h2")
    assert re.findall(r'src="(.{5})', html) == ["data:"]
    assert len(figure.legends[0].get_texts()) == len(AWKWARD)
    linked = {tmp_path / "out" / link for link in re.findall(r'href="([^#].*?)"', html)}
    assert linked | {tmp_path / "out/report.html"} == {path for path in tmp_path.rglob("*") if path.is_file()}
    assert {path.suffix for path in linked} == {".png", ".pdf", ".csv"}


def test_csv_keeps_every_digit_and_holds_no_formula(tmp_path):
    frame = pd.DataFrame({"@name": ["=1+1", "-Cod", "Églefin", "-1.5"], "value": [-1 / 3, 1e-300, 2.0, None]})
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        assert list(csv.reader(file)) == [
            ["'@name", "value"],
            ["'=1+1", "-0.3333333333333333"],
            ["'-Cod", "1e-300"],
            ["Églefin", "2.0"],
            ["-1.5", ""],
        ]
    assert frame["@name"][0] == "=1+1"


@given(st.sets(st.text() | st.sampled_from(["a b", "a_b", "a/b", "..", "NUL"]), min_size=2))
def test_file_stems_are_safe_and_distinct(names):
    stems = set(map(file_stem, names))
    assert len(stems) == len(names)
    assert all(re.fullmatch(r"[A-Za-z0-9][\w-]{0,90}", stem, re.ASCII) for stem in stems)


def test_tick_labels():
    assert list(map(short_number, [0, 0.25, 12000, 1e6, -2.5e-4])) == [
        "0",
        "0.25",
        "12,000",
        "10⁶",
        "−2.5×10⁻⁴",
    ]
