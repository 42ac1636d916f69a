import copy
import pickle
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray
from tutorial_run import run_command

from calibrate.errors import InputError
from calibrate.matching.waves import Matcher
from shoalfit.calibration.reading import read_run


@pytest.fixture
def case(runs, tmp_path):
    return shutil.copytree(runs / "production", tmp_path / "case")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_example_is_calibrated_under_mpirun(case, tmp_path, shoalfit):
    edit(case / "run.toml", "burn_in = 500", "burn_in = 20")
    launcher, options = (
        (Path(sys.executable).with_name("mpirun"), "-n", 2),
        ("--iterations", 40, "--chains", 2),
    )
    done = shoalfit("calibrate", case / "run.toml", "--out", tmp_path / "mpi", *options, launcher=launcher)
    assert "2 workers (mpi)" in done.stderr and "Wave 2" in done.stderr
    assert re.search(r"mda [1-9]\d?%, pda [1-9]\d?%", done.stdout)
    run_command("calibrate", case / "run.toml", "--out", tmp_path / "one", *options, "--backend", "serial")
    draws = [
        xarray.load_dataset(tmp_path / f"{name}/posterior.nc", group="posterior") for name in ("mpi", "one")
    ]
    xarray.testing.assert_equal(*draws)
    truth = pd.read_csv(case / "truth.csv").query("variable == 'biomass'")["value"]
    # These chains are far too short to converge, but the prior spans a factor of 3,000.
    assert (draws[0]["biomass"].median(["chain", "draw"]).values.ravel() / truth).between(0.5, 2).all()


def test_a_report_from_the_first_draw_runs_no_stored_code_and_keeps_names_as_text(case, tmp_path, undrawn):
    name, marker = "=<i>$Cod$", tmp_path / "ran"
    for file in ("run.toml", "catches.csv", "survey.csv"):
        edit(case / file, "Cod", name)
    edit(case / "run.toml", 'output = "biomass"', 'output = "biomass"\ncatchability.log_normal = [1, 0.1]')
    edit(case / "run.toml", "{ uniform = [0, 0.3] }", "{ fixed = 0.15 }")
    edit(
        case / "production.py",
        "import calibrate\n",
        f"import calibrate\nopen({str(marker)!r}, 'w').close()\n",
    )
    out = tmp_path / "out"
    run_command("calibrate", case / "run.toml", "--out", out, "--iterations", 1, "--backend", "serial")
    marker.unlink()
    forget_loaded_models()
    run_command("report", out)
    html = (out / "report.html").read_text()
    assert "no draws after the burn-in yet" in html and "<i>" not in html and "&lt;i&gt;" in html
    table = pd.read_csv(out / "tables/parameters.csv")
    assert f"'{name}" in set(table["species"]) and "catchability of survey" in set(table["parameter"])
    with pytest.raises(InputError, match="custom model"):
        run_command("mortality", out, "--backend", "serial")
    assert not marker.exists()


def test_a_report_in_history_matching_shows_the_finished_waves(case, tmp_path, monkeypatch, undrawn):
    def crash(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(Matcher, "_next_design", crash)
    run_command("calibrate", case / "run.toml", "--out", tmp_path / "out", "--backend", "serial")
    run_command("report", tmp_path / "out")
    assert "still in history matching" in (tmp_path / "out/report.html").read_text()
    assert pd.read_csv(tmp_path / "out/tables/waves.csv")["runs"].tolist() == [60]


def forget_loaded_models():
    for name in [name for name in sys.modules if name.startswith("shoalfit_model_")]:
        del sys.modules[name]


def test_a_changed_copy_reaches_a_worker_that_has_neither_file_nor_module(case):
    model = read_run(case / "run.toml").posterior.process.model
    cheap = copy.copy(model)
    cheap.food_web = 0 * model.food_web
    message = pickle.dumps((model, cheap))
    shutil.rmtree(case)
    forget_loaded_models()
    model, cheap = pickle.loads(message)
    assert model.food_web.any() and not cheap.food_web.any() and cheap.species == ("Capelin", "Cod")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class Production", "class Other", "no class Production"),
        ("import calibrate", "import calibrate(", r"line \d+: .*SyntaxError"),
        ("food_web: list", "web: list", "TypeError"),
        ("def spin_up", "def spinup", "abstract"),
        ("        super().__init__(species, years)\n", "", r"super\(\).__init__"),
        ('("link_strength",)', '("link_strength")', "shared is not a tuple"),
        ('("link_strength",)', '("variance",)', "reserved"),
        ('recorded = ("biomass",)', 'recorded = ("ssb",)', "'ssb' is not among its outputs"),
        ("self.food_web = ", "self.f = lambda: 0; self.food_web = ", "pickle"),
        ('np.exp(static["ln_capacity"]', 'np.exp(static["capacity"]', r"line \d+: a trial run.*KeyError"),
        (", biomass])", "])", r"shape \(2, 2\)"),
        ("return state + change,", "state += 1; return state,", "changes its arguments"),
    ],
)
def test_slips_in_a_model_are_named_before_any_work(case, old, new, message):
    edit(case / "production.py", old, new)
    with pytest.raises(InputError, match=rf"production\.py.*{message}"):
        read_run(case / "run.toml")


GRADIENT = """
    def differentiate(self, static, rates, hint):
        def run(values):
            return self.project(self.spin_up(values, None), values, values["fishing_rate"])

        def pullback(by_outputs):
            found = {name: np.zeros(np.shape(value)) for name, value in static.items()}
            for name, slopes in found.items():
                for index in np.ndindex(slopes.shape):
                    step = np.zeros(slopes.shape)
                    step[index] = 1e-6
                    ahead, behind = (run({**static, name: static[name] + each}) for each in (step, -step))
                    slopes[index] = np.vdot(by_outputs, ahead - behind) / 2e-6
            SLIP
            return found, found.pop("fishing_rate")

        return self.spin_up(static, None), run(static), pullback
"""


@pytest.mark.parametrize(
    ("slip", "parameter"),
    [
        ("pass", None),
        ('found["growth_rate"] *= 1.05', "growth_rate"),
        ('found["fishing_rate"][-1] = 0', "fishing_rate"),
        ('del found["link_strength"]', "link_strength"),
        ('found["ln_capacity"][0] = np.nan', "ln_capacity"),
    ],
)
def test_check_compares_a_gradient_with_differences(case, capsys, slip, parameter):
    with (case / "production.py").open("a") as file:
        file.write(GRADIENT.replace("SLIP", slip))
    run_command("check", case / "run.toml")
    printed = " ".join("".join(capsys.readouterr()).split())
    found = re.search(r"disagrees with finite differences: along (\w+)", printed)
    assert (found and found[1]) == parameter


def test_a_gradient_that_raises_is_named_by_its_line(case):
    with (case / "production.py").open("a") as file:
        file.write(GRADIENT.replace("SLIP", "1 / 0"))
    with pytest.raises(
        InputError, match=r"line \d+: a trial of Production.differentiate raised ZeroDivision"
    ):
        read_run(case / "run.toml")


@pytest.mark.parametrize("keys", ['measure = "numbers"', "min_w = 10", "time = 0.5", 'gear = "trawl"'])
def test_sizes_need_the_size_spectrum(case, keys):
    edit(case / "run.toml", 'output = "biomass"', f'output = "biomass"\n{keys}')
    with pytest.raises(InputError, match="it needs the size spectrum"):
        read_run(case / "run.toml")
