"""Editable copies of the bundled simulated stock."""

import shutil
from functools import cache
from pathlib import Path

from assess.single.assessment import fit_stock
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
