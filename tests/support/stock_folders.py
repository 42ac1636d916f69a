"""Editable copies of the bundled simulated stock."""

import shutil
from functools import cache
from pathlib import Path

from assess.single.fitting import fit_stock
from shoalfit.assessments.single.stock_files import read_stock

SIMULATED = Path(__file__).parents[2] / "runs" / "simulated_stock"


def copy_stock(tmp_path):
    return Path(shutil.copytree(SIMULATED, tmp_path / "stock"))


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@cache
def fitted_stock():
    files = read_stock(SIMULATED)
    return fit_stock(files.stock, files.configuration)


def invented_stock(tmp_path, case="base"):
    """A small invented stock. The folder of each case holds the files in which it differs from the base."""
    cases = Path(__file__).parents[1] / "shoalfit" / "assessments" / "single" / "stocks"
    folder = Path(shutil.copytree(cases / "base", tmp_path / case))
    shutil.copytree(cases / case, folder, dirs_exist_ok=True)
    return folder


def run_file(folder, text="", stock=""):
    """A run file that asks for no diagnostics, with more sections and more keys of [stock]."""
    quick = "[diagnostics]\npeels = 0\nresiduals = false\nleave_one_out = false\n"
    (folder / "run.toml").write_text(f"[stock]\n{stock}\n{quick}{text}\n")
    return folder / "run.toml"
