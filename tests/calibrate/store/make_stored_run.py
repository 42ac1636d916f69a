"""Writes the stored run of the current format version. Run it for each new version; keep the old ones.

PYTHONPATH=tests/support python tests/calibrate/store/make_stored_run.py
"""

import shutil
from pathlib import Path

from tiny_runs import advance, three_species

from calibrate.results.netcdf import export
from calibrate.results.stored_run import StoredRun
from calibrate.store.checkpoints import VERSION

if __name__ == "__main__":
    folder = Path(__file__).parent / f"stored_run_v{VERSION}"
    shutil.rmtree(folder, ignore_errors=True)
    run_file = three_species(folder / "case", iterations=14)
    run_file.write_text("years = [2011, 2014]\n" + run_file.read_text())  # to keep the files small
    advance(run_file, folder / "run", 5)  # in mid-adaptation, when a chain's state is fullest
    export(StoredRun(folder / "run"), lambda: None)
    (folder / "run" / "lock").unlink()
