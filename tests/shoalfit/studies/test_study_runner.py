import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from calibrate.errors import InputError
from calibrate.store.files import Format, write_tree
from calibrate.workers import open_workers
from calibrate.workers.options import Backend, WorkerOptions
from shoalfit.studies.checkpoints import Checkpoints
from shoalfit.studies.protocol import Outcome
from shoalfit.studies.runner import plan, run_study
from shoalfit.studies.statistics import mean_interval, median_interval, proportion_interval

STORED = Path(__file__).parent / "stored_study_v1"


class Toy:
    """Counts its fits. The model `fragile` raises an error on about half of the data sets."""

    def __init__(self, text="noise = 1\nreplicates = 3"):
        self.inputs, self.fits = {"study.toml": text}, 0
        self.design, self.caps = {"many": ["sturdy", "fragile"], "one": ["sturdy"]}, {"one": 1}

    def simulate(self, scenario, rng):
        return rng.normal(size=(2, 3))

    def estimate(self, scenario, model, simulated, rng):
        self.fits += 1
        if model == "fragile" and simulated[0, 0] < 0:
            raise ValueError("too small")
        return Outcome(True, values={"data": simulated, "total": simulated.sum()})


def run(study, folder, replicates, scenarios=(), seed=1):
    with open_workers(WorkerOptions(Backend.serial)) as workers:
        keys = plan(study, replicates, scenarios)
        return run_study(study, seed, keys, workers, Checkpoints(folder, study.inputs, seed))


def test_models_share_their_data_and_a_failure_is_recorded(tmp_path):
    results = run(Toy(), tmp_path, 12)
    data = results.stack("many", "sturdy", "data")
    assert len(np.unique(data)) == 12 * 6
    np.testing.assert_array_equal(results.stack("many", "fragile", "data"), data[data[:, 0, 0] >= 0])
    assert {o.message for o in results.outcomes("many", "fragile").values()} == {"", "ValueError: too small"}
    assert list(results.outcomes("one", "sturdy")) == [0]


def test_a_study_can_grow_and_shrink_and_does_no_fit_twice(tmp_path):
    study = Toy()
    run(study, tmp_path / "steps", 2, ["many"])
    grown = run(study, tmp_path / "steps", 5)
    assert study.fits == 11
    whole = run(Toy(), tmp_path / "whole", 5).stack("many", "sturdy", "data")
    np.testing.assert_array_equal(grown.stack("many", "sturdy", "data"), whole)
    fewer = Toy("# A remark\nnoise = 1\nreplicates = 9")
    np.testing.assert_array_equal(
        run(fewer, tmp_path / "steps", 3).stack("many", "sturdy", "data"), whole[:3]
    )
    assert fewer.fits == 0


def test_changed_inputs_and_newer_formats_are_refused(tmp_path):
    run(Toy(), tmp_path, 1)
    with pytest.raises(InputError, match="noise was 1 and is now 2"):
        run(Toy("noise = 2"), tmp_path, 1)
    with pytest.raises(InputError, match="seed was 1"):
        run(Toy(), tmp_path, 1, seed=2)
    with pytest.raises(InputError, match="Use one of many, one"):
        run(Toy(), tmp_path, 1, ["few"])
    write_tree(tmp_path / "study.h5", Format("study", 2), {})
    with pytest.raises(InputError, match="format version 2"):
        run(Toy(), tmp_path, 1)


def test_a_damaged_batch_is_made_again(tmp_path):
    before = run(Toy(), tmp_path, 3).stack("many", "sturdy", "total")
    batch = min(tmp_path.glob("fits/*.h5"), key=lambda path: path.stat().st_size)
    batch.write_bytes(batch.read_bytes()[:-100])
    study = Toy()
    np.testing.assert_array_equal(run(study, tmp_path, 3).stack("many", "sturdy", "total"), before)
    assert study.fits == 1


def test_a_study_stored_in_format_1_still_resumes(tmp_path):
    study = Toy()
    resumed = run(study, Path(shutil.copytree(STORED, tmp_path / "old")), 3)
    assert study.fits == 2
    fresh = run(Toy(), tmp_path / "new", 3)
    np.testing.assert_allclose(resumed.stack("many", "sturdy", "data"), fresh.stack("many", "sturdy", "data"))


def test_intervals():
    assert median_interval(np.arange(1000, 0, -1)) == (500.5, 469, 532)
    median, low, high = median_interval([[1, np.nan, np.nan], [2, 5, np.nan], *[[3, np.nan, np.nan]] * 4])
    np.testing.assert_array_equal(
        [median, low, high], [[3, 5, np.nan], [1, np.nan, np.nan], [3, np.nan, np.nan]]
    )
    assert np.isnan(median_interval([])).all()
    expected = stats.ttest_1samp([1, 2, 6], 0).confidence_interval()
    assert mean_interval([1, 2, np.nan, 6]) == pytest.approx((3, *expected))
    assert proportion_interval(0, 10) == pytest.approx((0, 0, 1.96**2 / (10 + 1.96**2)), abs=1e-4)
