"""The verdict on chains whose behaviour is known, because they were made up."""

from types import SimpleNamespace

import numpy as np
import pytest

from calibrate.results.diagnostics import diagnose, has_converged
from calibrate.results.stored_run import Draws


def made_up_run(change=lambda draws: None, chains=4, length=1000, **totals):
    rng = np.random.default_rng(0)
    posterior = {
        "ln_r_max": rng.normal(size=(chains, length, 2)),
        "variance": rng.lognormal(size=(chains, length, 1, 2)),
        "fitted": np.full((chains, length, 1, 1, 2), np.e),
    }
    change(posterior)
    draws = Draws(
        posterior,
        {"species_log_likelihood": rng.normal(size=(chains, length, 2))},
        np.arange(1, length + 1),
        1,
    )
    return SimpleNamespace(
        inputs={
            "species": ["Cod", "Dab"],
            "years": [2000],
            "moves": [{"kind": "nuts", "approximate": True}],
            "observations": {"net": {"values": {"Cod": {"2000": np.e**3}}}},
        },
        layout={
            "dims": {"ln_r_max": ["species"], "variance": ["gear", "species"]},
            "coords": {"species": ["Cod", "Dab"], "gear": ["net"]},
            "judged": {"ln_r_max": [True, True], "variance": [[True, False]]},
            "types": {"posterior": {name: str(values.dtype) for name, values in posterior.items()}},
        },
        burn_in=0,
        is_finished=True,
        completed=[length] * chains,
        totals=[{"iterations": length, **totals}] * chains,
        stored_iterations=lambda warm_up: draws.iterations,
        draws=lambda warm_up, most: draws,
    )


def test_independent_draws_pass():
    diagnosis = diagnose(made_up_run())
    assert diagnosis.problems == []
    assert list(diagnosis.table.name) == ["ln_r_max[Cod]", "ln_r_max[Dab]", "variance[net, Cod]"]
    assert diagnosis.table.ess_bulk.to_numpy() == pytest.approx(4000, rel=0.25)
    assert diagnosis.fit.net.Cod == pytest.approx(2)


@pytest.mark.parametrize(("variable", "name"), [("ln_r_max", "Dab"), ("variance", "Cod")])
def test_a_chain_in_another_mode_is_reported_with_its_species(variable, name):
    def elsewhere(draws):
        values = draws[variable][0, ..., ["Cod", "Dab"].index(name)]
        values[:] = values + 6 if variable == "ln_r_max" else values * 400

    diagnosis = diagnose(made_up_run(elsewhere))
    assert diagnosis.split_species == [name]
    assert any("different modes" in problem and name in problem for problem in diagnosis.problems)
    assert any("R-hat" in problem for problem in diagnosis.problems)


def test_a_parameter_that_never_moved_has_not_converged():
    diagnosis = diagnose(made_up_run(lambda draws: draws["ln_r_max"].fill(1.0)))
    assert diagnosis.table.ess_bulk.min() == 0
    assert diagnosis.problems


@pytest.mark.parametrize(("options", "word"), [({"chains": 1}, "single chain"), ({"diverging": 20}, "2.0%")])
def test_other_grounds_for_doubt(options, word):
    [problem] = diagnose(made_up_run(**options)).problems
    assert word in problem


def with_variable(name, axes, values, **coords):
    run = made_up_run(lambda draws: draws.update({name: values}))
    run.layout["dims"][name] = axes
    run.layout["coords"] |= coords
    run.layout["judged"][name] = np.ones(values.shape[2:], bool).tolist()
    return run


def test_an_output_that_is_constant_by_construction_is_no_failure():
    ssb = np.random.default_rng(1).normal(size=(4, 1000, 2, 2)).astype(np.float32)
    ssb[:, :, 0] = 7.3
    run = with_variable("ssb", ["year", "species"], ssb, year=[2000, 2001])
    diagnosis = diagnose(run)
    assert diagnosis.problems == [] and has_converged(run)
    assert list(diagnosis.table.query("variable == 'ssb'").r_hat.isna()) == [True, True, False, False]


def test_any_axes_have_a_column():
    values = np.random.default_rng(1).normal(size=(4, 1000, 1, 2))
    run = with_variable("early", ["early_year", "size"], values, early_year=[1999], size=[0.5, 2.0])
    rows = diagnose(run).table.query("variable == 'early'")
    assert list(zip(rows.year, rows["size"], strict=True)) == [(1999, 0.5), (1999, 2.0)]


def test_chains_that_disagree_get_the_parameter_named_and_other_advice_than_to_run_longer():
    values = np.random.default_rng(1).normal([[27.7], [35.9], [27.7], [27.7]], 0.1, (4, 1000))
    run = with_variable("ln_kappa", [], values)
    diagnosis = diagnose(run)
    assert "different chains put ln_kappa at 27.7 and 35.9" in diagnosis.problems
    assert "ln_kappa" in diagnosis.advice and "--iterations" not in diagnosis.advice
    assert not has_converged(run)


def test_a_tail_that_mixes_slowly_fails_though_the_bulk_passes():
    values = np.random.default_rng(1).normal(size=(4, 1000))
    for first in (100, 600):  # each half of each chain visits the lowest 5% once, for 25 draws
        values[:, first : first + 25] = -10 + 0.1 * values[:, first : first + 25]
    values[:, 1::2] = np.where(values[:, 1::2] > -5, -values[:, ::2].clip(-3), values[:, 1::2])
    problems = diagnose(with_variable("ln_kappa", [], values)).problems
    assert "the effective sample size of the tails is below 400 for 1 of 4 quantities" in problems


def test_errors_come_from_the_residuals_where_a_source_has_no_fitted_series():
    run = made_up_run(lambda draws: draws["fitted"].fill(np.nan))
    run.draws(False, None).sample_stats["residual"] = np.tile([3.0, 1.0, -7.0], (4, 1000, 1))
    run.layout["observations"] = {"gear": [0, 0, 0], "species": [0, 1, 1]}
    assert list(diagnose(run).fit.net) == pytest.approx([3, 5])


@pytest.mark.parametrize(
    ("totals", "words"),
    [({"nuts_acceptance": 390}, "accepts only 39%"), ({"wrongly_forbidden": 2}, "at 8 plausible points")],
)
def test_a_poor_approximation_is_warned_of(totals, words):
    assert diagnose(made_up_run(nuts_acceptance=410, wrongly_forbidden=0)).warnings == []
    [warning] = diagnose(made_up_run(**totals)).warnings
    assert words in warning


def test_short_chains_that_were_started_in_groups_are_judged_by_nested_r_hat():
    rng = np.random.default_rng(1)
    values = rng.normal(size=(2000, 1)) + rng.normal(size=(2000, 4))  # each chain sees only part
    run = made_up_run(lambda draws: draws.update(level=values), chains=2000, length=4)
    run.layout["dims"]["level"] = []
    run.layout["judged"] = {"level": True}
    assert "R-hat is 1.01 or more for 1 of 1 quantities" in diagnose(run).problems
    run.layout["superchains"] = [chain % 8 for chain in range(2000)]
    assert diagnose(run).problems == [] and has_converged(run)
    values[::8] += 1
    assert diagnose(run).problems == ["nested R-hat is 1.01 or more for 1 of 1 quantities"]
