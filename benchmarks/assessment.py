"""Speed and memory of the single-species assessment: python benchmarks/assessment.py [FOLDER ...]

Each folder holds the Lowestoft files of a stock; the default is the simulated one. The first is also used to
time the whole command, and to show how the cost grows with the years.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from assess.single.assessment import Assessment
from assess.single.configuration import Configuration
from assess.single.fitting import fit_stock
from assess.single.stock import Stock
from shoalfit.assessments.single.stock_files import read_stock


def timed_fit(stock: Stock, configuration: Configuration) -> tuple[Assessment, float]:
    """The median CPU seconds of five fits, with the standard errors of SSB, Fbar and recruitment."""
    seconds = []
    for _ in range(5):
        start = time.process_time()
        assessment = fit_stock(stock, configuration)
        assert assessment.summary
        seconds.append(time.process_time() - start)
    return assessment, float(np.median(seconds))


def fits(folders: list[Path]) -> None:
    for folder in folders:
        files = read_stock(folder)
        assessment, seconds = timed_fit(files.stock, files.configuration)
        line = f"{folder.name:28} {seconds:6.3f} CPU s, converged {assessment.fit.converged}"
        if (folder / "expected.json").exists():
            sam = json.loads((folder / "expected.json").read_text())
            errors = dict(zip(assessment.fit.names, assessment.fit.standard_errors, strict=True))
            se = max(abs(errors[f"{e['name']}[{e['index']}]"] / e["se"] - 1) for e in sam["fixed_effects"])
            series = max(
                np.abs(x.value / sam[k]["estimate"] - 1).max() for k, x in assessment.summary.items()
            )
            line += f"; SAM {sam['fit_user_cpu_seconds']:5.2f} s, differences in nll "
            line += (
                f"{abs(assessment.fit.nll - sam['nll']):.0e}, series {series:.0e}, standard errors {se:.0e}"
            )
        print(line)


def growth(folder: Path) -> None:
    files = read_stock(folder)
    stock = files.stock
    for copies in (1, 2, 4, 8, 16):
        rows = np.tile(np.arange(len(stock.years)), copies)
        years = stock.years[0] + np.arange(len(rows))
        fleets = tuple(replace(f, years=(years[0], years[-1]), values=f.values[rows]) for f in stock.fleets)
        assessment, seconds = timed_fit(
            Stock(years, stock.ages, fleets, stock.biology.rows(rows)), files.configuration
        )
        each = 1e6 * seconds / assessment.fit.evaluations / len(years)
        print(f"{len(years):4} years: {seconds:6.3f} CPU s, {each:.0f} µs an evaluation and year")


def whole_command(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        caches = {"NUMBA_CACHE_DIR": f"{scratch}/numba", "MPLCONFIGDIR": f"{scratch}/matplotlib"}
        command = [
            str(Path(sys.executable).with_name("shoalfit")),
            "assess",
            str(folder),
            "--out",
            f"{scratch}/out",
        ]
        for name in ("first ever", "again"):
            before, start = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
            subprocess.run(command, env=os.environ | caches, check=True, stdout=subprocess.DEVNULL)
            usage = resource.getrusage(resource.RUSAGE_CHILDREN)
            times = f"{sum(usage[:2]) - before:.1f} CPU s, {time.perf_counter() - start:.1f} s elapsed"
            print(f"Whole command, {name}: {times}, peak so far {usage.ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    stocks = [Path(name) for name in sys.argv[1:]] or [
        Path(__file__).parent.parent / "runs" / "simulated_stock"
    ]
    whole_command(stocks[0])
    fits(stocks)
    growth(stocks[0])
