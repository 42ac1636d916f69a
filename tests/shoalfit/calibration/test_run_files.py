"""What a run file can say, and what it is refused for."""

import shutil

import numpy as np
import pytest
from scipy import stats

from calibrate.errors import InputError
from calibrate.results.inputs import observed_table
from shoalfit.calibration.reading import read_run


@pytest.fixture
def case(runs, tmp_path):
    """Edits a copy of the three-species case, and returns its run file."""
    folder = shutil.copytree(runs / "three_species", tmp_path / "case")

    def edit(old="", new="", file="run.toml", add=""):
        text = (folder / file).read_text() if (folder / file).exists() else ""
        assert old in text
        (folder / file).write_text(text.replace(old, new, 1) + add)
        return folder / "run.toml"

    return edit


def a_point(posterior):
    values = posterior.space.priors.value(np.zeros(posterior.space.size))
    values[0], posterior.space.split(values)["ln_r_max"][:] = 26.2, [25, 20.5, 16.5]
    return posterior.space.priors.coordinate(values)


def test_the_published_posterior_has_the_papers_475_parameters(runs):
    description = read_run(runs / "celtic_sea" / "published.toml")
    posterior = description.posterior
    assert posterior.space.free.size + posterior.variance_priors.estimated.sum() == 475
    assert [move["kind"] for move in description.inputs["moves"]] == ["mda", "pda", "calderhead", "gibbs"]
    assert (description.iterations, description.inputs["sampling"]["burn_in"]) == (20_000, 10_000)
    assert posterior.variance_priors.fixed[0, 6:8].tolist() == [4, 4]
    assert (
        posterior.observations.year[posterior.observations.source == 1].min() == 6
    )  # the survey starts in 1997


@pytest.mark.parametrize("name", ["quick", "full"])
def test_the_other_celtic_run_files_are_valid(runs, name):
    description = read_run(runs / "celtic_sea" / f"{name}.toml")
    assert "nuts" in [move["kind"] for move in description.inputs["moves"]]
    # The Irish survey has a year in which it caught no small fish of one species.
    assert [each for each in description.warnings if "1 of 144 sums have no fish" not in each] == []


def test_the_density_is_the_one_that_the_run_file_describes(case):
    """Against SciPy's densities, with a missing catch, a catchability multiplier and a prior for one
    species."""
    case("2012,Sprat,commercial", "#", "catches.csv")
    run_file = case("[priors]", "catchability.log_normal = [1, 0.5]\n[priors]")
    lines = (run_file.parent / "catches.csv").read_text().splitlines()
    (run_file.parent / "catches.csv").write_text("\n".join(line for line in lines if line[0] != "#"))
    case("{ uniform = [10, 30] }", "{ uniform = [10, 30], species.cod = { normal = [16, 2] } }")
    problem = read_run(run_file)
    posterior, rng = problem.posterior, np.random.default_rng(0)
    assert posterior.observations.size == 71

    def by_scipy(point):
        z, values = posterior.space.split(point.evaluation.x), posterior.space.values(point.evaluation.x)
        outputs = posterior.process.project(point.evaluation.start, values)
        fitted = np.stack([outputs["commercial"], outputs["survey"]], axis=1) * values["catchability"]
        total = np.nansum(
            stats.norm.logpdf(np.log(observed_table(problem.inputs)), np.log(fitted), point.variance**0.5)
        )
        total += stats.norm.logpdf(values["ln_kappa"], 26, 0.5) + stats.norm.logpdf(
            values["ln_r_max"][2], 16, 2
        )
        total += stats.logistic.logpdf([*z["ln_r_max"][:2], *z["spin_up_rate"]]).sum()
        total += stats.norm.logpdf(np.log(values["catchability"][1]), 0, 0.5).sum()
        steps = np.diff(np.vstack([z["spin_up_rate"], z["fishing_rate"]]), axis=0)
        return total + stats.norm.logpdf(steps, 0, point.step_variance**0.5).sum()

    x = a_point(posterior)
    first = posterior.typical_point(posterior.evaluate(x, None))
    second = type(first)(
        posterior.evaluate(x + rng.normal(0, 0.05, x.size) * posterior.space.priors.free, None),
        first.variance,
        first.step_variance,
    )
    ours = posterior.log_density(second.evaluation, first) - posterior.log_density(first.evaluation, first)
    assert ours == pytest.approx(by_scipy(second) - by_scipy(first))


def test_fixed_parameters_and_known_rates_are_not_sampled(case):
    rates = "year,species,rate\nspin_up,Cod,0.7\n" + "".join(
        f"{year},Cod,{(year - 2000) / 20}\n" for year in range(2011, 2023)
    )
    case(file="rates.csv", add=rates)
    case("{ normal = [26, 0.5] }", "{ fixed = 26.2 }")
    posterior = read_run(case("fishing_rate = {", 'fishing_rate = { known = "rates.csv",')).posterior
    values = posterior.space.values(np.random.default_rng(0).normal(size=posterior.space.size))
    assert (values["ln_kappa"], values["spin_up_rate"][2]) == (26.2, 0.7)
    np.testing.assert_allclose(values["fishing_rate"][:, 2], np.arange(11, 23) / 20)
    assert posterior.space.free.size == 3 + 2 + 24
    assert posterior.space.steps.priors.count.tolist() == [12, 12, 0]


def test_a_second_survey_and_estimates_of_ssb_and_biomass(case):
    case(file="gears.csv", add="Sprat,acoustic,sigmoid_length,5,4,1\n")
    case(file="effort.csv", add="year,acoustic\n2013,1e-3\n")
    case(file="acoustic.csv", add="year,species,catch_kg\n2013,Sprat,400000\n")
    case(file="stock.csv", add="year,species,ssb_t,biomass_t\n2015,Cod,30000,50000\n")
    case("[effort]", '[effort]\nacoustic = "effort.csv"')
    sources = {"acoustic": ("acoustic", "catch"), "ices": ("stock", "ssb"), "total": ("stock", "biomass")}
    for name, (file, quantity) in sources.items():
        run_file = case(
            add=f'\n[observations.{name}]\nfile = "{file}.csv"\nquantity = "{quantity}"\n'
            "variance.fixed = 0.1\n"
        )
    posterior = read_run(run_file).posterior
    run = posterior.evaluate(a_point(posterior), None)
    outputs = posterior.process.project(run.start, posterior.space.values(run.x))
    acoustic, biomass, ssb = (outputs[name] for name in ("acoustic", "biomass", "ssb"))
    expected = np.log([400 / acoustic[2, 0], 30_000 / ssb[4, 2], 50_000 / biomass[4, 2]]) ** 2
    np.testing.assert_allclose(run.squares[2:].sum(axis=1), expected)
    assert np.flatnonzero(acoustic[:, 0]).tolist() == [2]
    assert (ssb < biomass).all()


def test_a_run_in_which_an_observed_species_dies_out_has_failed_for_every_species(case):
    posterior = read_run(case()).posterior
    x = a_point(posterior)
    point = posterior.typical_point(posterior.evaluate(x, None))
    x[1:4] = [5, 5, -5]  # so many sprat and whiting that cod cannot persist
    run = posterior.evaluate(x, None)
    assert run.failed
    assert (posterior.log_likelihood(run, point.variance) == -np.inf).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "iterations",
            "iteratoins",
            r"run.toml, line \d+, key 'sampling.iteratoins': this key is unknown. Write 'iterations'",
        ),
        ('"nuts"', '"hmc"', r"moves\[1\].kind.*'hmc' is not a move"),
        ('"nuts"', '"nuts"\nmin_depth = 8', r"line \d+.*moves\[1\].min_depth.*above max_depth, 7. Lower"),
        ('"nuts"', '"nuts"\nsteps = 3', r"moves\[1\].steps.*unknown"),
        ('"nuts"', '"pda"', "no move updates ln_kappa, ln_r_max, spin_up_rate"),
        ('"nuts"', '"pda"\n[[moves]]\nkind = "calderhead"', "no move updates the variances"),
        ('"nuts"', '"mda"\nparameters = ["ln_kappa"]', "mda cannot update 'ln_kappa'"),
        ("[10, 30]", "[30, 10]", "ln_r_max.uniform.*the range is empty"),
        ("uniform = [10, 30]", "uniform = [10, 30], fixed = 20", "exactly one of"),
        ("uniform = [10, 30]", "species.Cod = { fixed = 16 }", "no prior for Sprat, Whiting"),
        (
            "uniform = [10, 30]",
            "uniform = [10, 30], species.Codd = { fixed = 16 }",
            "'Codd' is not a species. Write 'Cod'",
        ),
        ("ln_kappa = { normal = [26, 0.5] }", "", "ln_kappa has no prior"),
        ("ln_kappa =", "kappa =", "priors.kappa.*no such parameter"),
        ("{ uniform = [0, 1.5] }", "{ normal = [0.3, 1] }", "allows Sprat a negative rate"),
        ("{ uniform = [0, 1.5] }", "{ uniform = [0, 2] }", "cannot start in the spin-up"),
        ("survey = 1e-4", "", "the gear survey has no effort"),
        (
            "survey = 1e-4",
            "survey = 0",
            r"catches.csv, line \d+: Sprat is observed in 2011, but survey has no effort",
        ),
        ("observations.survey", "observations.trawl", "no gear 'trawl'"),
        ("[3, 0.1]", "[3, 0.1]\ncatchability.normal = [1, 1]", "could be zero or negative"),
        ("[model]", "years = [1990, 1995]\n[model]", "no observation of commercial is in these years"),
    ],
)
def test_a_bad_run_file_is_refused(case, old, new, message):
    with pytest.raises(InputError, match=message):
        read_run(case(old, new))


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("catches.csv", "114335", "0", "catches.csv, line 2: the catch of Sprat in 2011 is zero"),
        ("catches.csv", "2011,Sprat,survey", "2011,Sprat,survye", "catches.csv, line 14"),
        (
            "species.csv",
            "900,90",
            "900,950",
            "species.csv, row 3 (Whiting): w_mat (950) is not below w_inf (900)",
        ),
        (
            "gears.csv",
            "Cod,survey,sigmoid_length,15,12,0.6",
            "",
            "Cod is observed in 2011, but survey catches none",
        ),
    ],
)
def test_a_bad_table_ends_the_command_with_status_2_before_anything_is_written(
    case, shoalfit, tmp_path, file, old, new, message
):
    result = shoalfit(
        "calibrate", case(old, new, file), "--out", tmp_path / "out", "--backend", "serial", status=2
    )
    assert message in result.stderr
    assert not (tmp_path / "out").exists()
