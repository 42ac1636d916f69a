"""What a run leaves in its folder, as users' own tools read it."""

import json
import shutil

import arviz
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import stats
from tiny_runs import SERIAL, advance, all_draws, pond, three_species

from calibrate.errors import InputError
from calibrate.results.netcdf import export
from calibrate.results.stored_run import StoredRun
from calibrate.results.summary import status_lines
from calibrate.sampling.coordinator import calibration
from calibrate.sampling.service import sample
from calibrate.store.upgrades import CHECKPOINT, DRAWS, MATCHING, POSTERIOR
from calibrate.workers import open_workers
from shoalfit.calibration.reading import read_run


def finish(run_file, out):
    with open_workers(SERIAL) as workers:
        return "\n".join(sample(read_run(run_file), out, workers))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_file = three_species(folder / "case", iterations=9, burn_in=3)
    advance(run_file, folder / "out", 5)
    finish(run_file, folder / "out")
    return folder / "out"


def test_arviz_opens_the_posterior(finished):
    data = arviz.from_netcdf(finished / "posterior.nc")
    assert {"posterior", "warmup_posterior", "sample_stats", "observed_data"} <= set(data.groups())
    axes = {"ln_kappa": (), "ln_r_max": ("species",), "spin_up_rate": ("species",)}
    axes |= {"fishing_rate": ("year", "species"), "variance": ("gear", "species")}
    for name, own in axes.items():
        assert data.posterior[name].dims == ("chain", "draw", *own)
    assert data.sample_stats.diverging.dtype == bool
    for (warm_up, name), values in all_draws(finished).items():
        group = "posterior" if name in data.posterior else "sample_stats"
        np.testing.assert_array_equal(data["warmup_" * warm_up + group][name], values)
    table = pd.read_csv(finished / "diagnostics.csv").set_index("variable")
    assert table.loc["ln_kappa", "mean"] == pytest.approx(float(data.posterior.ln_kappa.mean()))


@pytest.mark.filterwarnings("ignore")  # six draws are too few for the Pareto fit
def test_arviz_finds_the_energy_and_the_pointwise_likelihood(finished):
    data = arviz.from_netcdf(finished / "posterior.nc")
    assert (arviz.bfmi(data) > 0).all()
    statistics = data.sample_stats
    assert (statistics.energy > -statistics.lp).all()  # by the kinetic energy
    assert (statistics.n_steps >= 2**statistics.tree_depth - 1).all() and statistics.tree_depth.max() == 2
    assert (statistics.step_size.std("draw") < 1e-12).all() and (statistics.step_size > 0).all()

    pointwise = data.log_likelihood.observed
    catches = pd.read_csv(finished.parent / "case" / "catches.csv")
    assert arviz.loo(data).n_data_points == len(catches)
    place = {axis: pointwise[f"observation_{axis}"] for axis in ("year", "gear", "species")}
    observed = np.log(data.observed_data.observed.sel(place))
    fitted = np.log(data.posterior.fitted.sel(place))
    variance = data.posterior.variance.sel(gear=place["gear"], species=place["species"])
    np.testing.assert_allclose(pointwise, stats.norm.logpdf(observed, fitted, variance**0.5), atol=1e-3)
    np.testing.assert_array_equal(statistics.residual.observation_species, place["species"])


def test_xarray_finds_the_observations_by_their_labels(finished):
    with xarray.open_datatree(finished / "posterior.nc") as tree:
        for row in pd.read_csv(finished.parent / "case" / "catches.csv").itertuples():
            found = tree["observed_data"].observed.sel(year=row.year, gear=row.gear, species=row.species)
            assert float(found) == pytest.approx(row.catch_t)


def test_every_axis_has_a_dimension_scale(finished):
    with h5py.File(finished / "posterior.nc") as file:
        arrays = [array for group in file.values() for array in group.values() if not array.is_scale]
        assert len(arrays) > 20
        assert all(len(axis) == 1 for array in arrays for axis in array.dims)


def test_every_file_has_its_version_inputs_and_software_and_no_opaque_bytes(finished):
    versions = {each.name: each.version for each in (CHECKPOINT, DRAWS, MATCHING, POSTERIOR)}
    for path in [*finished.rglob("*.h5"), finished / "posterior.nc"]:
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == versions[file.attrs["format"]]
            origin = file.attrs if path.suffix == ".nc" else json.loads(file["json"][0])
            assert "Sprat" in str(origin["inputs"]) and "numba" in origin["software"]
            names = []
            file.visit(names.append)
            for name in names:
                if isinstance(file[name], h5py.Dataset) and not name.endswith(("json", "species", "gear")):
                    assert file[name].dtype.kind in "fib"


@pytest.mark.parametrize(("burn_in", "shapes"), [(10, (3, 0)), (3, (3, 0)), (0, (0, 3))])
def test_a_phase_without_draws_still_opens(burn_in, shapes, tmp_path):
    summary = finish(pond(tmp_path, iterations=3, burn_in=burn_in), tmp_path / "out")
    assert "have not converged" in summary
    data = arviz.from_netcdf(tmp_path / "out/posterior.nc")
    assert (data.warmup_posterior.sizes["draw"], data.posterior.sizes["draw"]) == shapes
    with xarray.open_dataset(tmp_path / "out/posterior.nc", group="posterior") as posterior:
        assert posterior.fishing_rate.values.shape == (2, shapes[1], 3, 2)


def test_the_posterior_can_be_replaced_while_someone_reads_it(tmp_path):
    run_file, out = pond(tmp_path, iterations=12), tmp_path / "out"
    finish(run_file, out)
    with h5py.File(out / "posterior.nc") as reader:
        advance(run_file, out, 14)
        export(StoredRun(out), lambda: None)
        assert reader["posterior/ln_size"][...].shape == (2, 2, 2)
    with h5py.File(out / "posterior.nc") as reader:
        assert reader["posterior/ln_size"].shape == (2, 4, 2)


def test_status_in_each_stage(tmp_path):
    out = tmp_path / "out"

    def status():
        return "\n".join(status_lines(StoredRun(out)))

    with open_workers(SERIAL) as workers, calibration(read_run(pond(tmp_path)), out, workers) as run:
        run.prepare()
        assert "Stage: history matching, running" in status()
        run.match_history()
        assert "Stage: burn-in, running" in status() and "Iterations: 0 of 20" in status()
        run.sample()
    assert "Stage: finished\n" in status()


def test_status_needs_only_the_posterior(finished, tmp_path):
    shutil.copy(finished / "posterior.nc", tmp_path)
    assert status_lines(StoredRun(tmp_path))[1:] == status_lines(StoredRun(finished))[2:]
    with h5py.File(tmp_path / "posterior.nc", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="posterior format version 2"):
        StoredRun(tmp_path)


def test_status_of_a_folder_without_a_run(shoalfit, tmp_path):
    assert "holds no calibration" in shoalfit("status", tmp_path, status=2).stderr
