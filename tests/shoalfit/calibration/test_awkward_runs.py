"""Small runs with known effort only, gaps and zeros in known rates, and data in misleading units."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import shoalfit
import spectrum
from calibrate.errors import InputError, ShoalfitError
from shoalfit.calibration.reading import read_run

CASES = Path(__file__).parents[2] / "data" / "calibration_faults"
SHORT = {"iterations": 6, "chains": 1, "backend": "serial"}


@pytest.fixture
def case(tmp_path):
    """A copy of one case, with some text in its files replaced. Returns its run file."""

    def copy(name, *edits, run_file="run.toml"):
        folder = shutil.copytree(CASES / name, tmp_path / name, dirs_exist_ok=True)
        for file, old, new in edits:
            assert old in (folder / file).read_text()
            (folder / file).write_text((folder / file).read_text().replace(old, new))
        return folder / run_file

    return copy


def best_ln_kappa(run_file):
    fit = shoalfit.calibrate(run_file, out=run_file.with_suffix(""), mode_only=True, backend="serial")
    assert fit.converged
    return fit.summary.set_index("variable").loc["ln_kappa", "estimate"]


def test_known_effort_alone_gives_the_true_kappa(case):
    assert best_ln_kappa(case("known_effort_only")) == pytest.approx(25.328, abs=1e-3)


def test_biomass_above_a_size_gives_the_true_kappa(case):
    run_file = case("known_effort_only", run_file="cutoff.toml")
    model = spectrum.Model(
        pd.read_csv(run_file.with_name("species.csv")), settings=spectrum.Settings(no_w=50)
    )
    tonnes = model.spin_up(0.3).n @ (model.w * model.dw * (model.w >= 10)) / 1e6
    table = pd.read_csv(run_file.with_name("biomass.csv"))
    assert (tonnes < 0.99 * table["biomass_t"]).any()
    table.assign(biomass_t=tonnes).to_csv(run_file.with_name("biomass.csv"), index=False)
    assert best_ln_kappa(run_file) == pytest.approx(25.328, abs=1e-3)


def test_known_effort_alone_is_sampled_and_reported(case, tmp_path, undrawn):
    run_file = case("known_effort_only", ("run.toml", "[priors]", "[history_matching]\nruns = 30\n[priors]"))
    fit = shoalfit.calibrate(run_file, out=tmp_path / "out", **SHORT | {"iterations": 40})
    assert float(fit.posterior["ln_kappa"].median()) == pytest.approx(25.328, abs=0.1)
    assert "fishing_rate" not in fit.posterior
    fit.report(tmp_path / "page")
    assert len(pd.read_csv(tmp_path / "page/tables/spin_up_check.csv")) == 3


def test_a_known_rate_of_zero_beside_a_catch_is_refused(case):
    with pytest.raises(
        InputError, match=r"line 2: Sprat is observed in 2001, but its fishing rate .* at zero"
    ):
        read_run(case("zero_rate"))
    read_run(case("zero_rate", ("catches.csv", "150000", "")))


def test_a_failed_history_match_names_the_species(case, tmp_path):
    no_recruits = ("run.toml", "[10, 30] }", "[10, 30], species.Cod.fixed = -200 }")
    run_file = case("known_gaps", no_recruits, ("run.toml", "runs = 50\nwaves = 5", "runs = 20\nwaves = 1"))
    with pytest.raises(ShoalfitError, match=r"these died out: Cod\."):
        shoalfit.calibrate(run_file, out=tmp_path / "out", **SHORT)


def test_a_blank_known_rate_is_skipped_outside_the_years_and_estimated_inside(case):
    assert not read_run(case("known_gaps")).posterior.space.indices(["fishing_rate"]).size
    space = read_run(case("known_gaps", ("rates.csv", "2002,0.8", "2002,"))).posterior.space
    assert space.indices(["fishing_rate"]).tolist() == [space.elements["fishing_rate"][1, 0]]
    rates = space.values(np.zeros(space.size))["fishing_rate"]
    np.testing.assert_allclose(rates, [[0.8, 0.9], [0.75, 0.9], [0.8, 0.8]])


def test_a_catchability_that_rescales_the_rate_gets_a_warning_and_the_true_mortality(case, tmp_path, undrawn):
    run_file = case("catchability")
    assert "catchability multiplies it (Cod 0.25)" in " ".join(read_run(run_file).warnings)
    fit = shoalfit.calibrate(run_file, out=tmp_path / "out", **SHORT)
    np.testing.assert_allclose(fit.posterior["fishing_mortality"].sel(year=2001)[0, 0], [0.8, 0.225])
    last = fit.tables["last_year"].set_index("species").loc["Cod"]
    assert (last["fishing_rate_median"], last["fishing_mortality_median"]) == pytest.approx((0.8, 0.2))


@pytest.mark.parametrize("keys", ["", "min_w = 5\n"])
def test_an_index_given_as_ssb_gets_a_warning_until_it_has_a_catchability(case, keys):
    edit = "run.toml", 'quantity = "ssb"\n'
    warnings = read_run(case("index_as_ssb", (*edit, edit[1] + keys))).warnings
    assert any("ssb of Sprat is a tiny share" in each and "catchability" in each for each in warnings)
    mended = case(
        "index_as_ssb", (*edit, f"{edit[1]}{keys}catchability.species.Sprat.log_normal = [1e-5, 3]\n")
    )
    assert not any("tiny share" in each for each in read_run(mended).warnings)
