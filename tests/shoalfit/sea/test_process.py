"""The sea as a process: its outputs against the plain implementation, its parameters, and its states."""

import pickle

import numpy as np
import pytest
from plain_spectrum import PlainSpectrum, random_sea
from sea_processes import BY_LEVEL, BY_MULTIPLIER, BY_R_MAX, YEARS, random_process

import spectrum
from calibrate.errors import InputError
from shoalfit.sea.process import SeaProcess
from spectrum.model import parts_of
from spectrum.packing import Packing
from spectrum.timing import season_weights

RELEASED = {"ln_kappa", "ln_r_max", "spin_up_rate"}


def outputs_of(process, values):
    return process.project(process.spin_up(values, None), values)


def rebuilt(model, theta, species=None, gears=None):
    table = model.species_table.assign(**(species or {}))
    return spectrum.Model(table, theta, model.gear_table.assign(**(gears or {})), settings=model.settings)


def test_deviations_a_season_early_years_and_all_outputs_match_the_plain_step():
    model, theta = random_sea(0, species=3, no_w=37)
    model = spectrum.Model(model.species_table, theta, model.gear_table, settings=spectrum.Settings(no_w=37))
    names = {"spin_up_rate", "recruitment_deviation", "early_recruitment_deviation"}
    process, values = random_process(model, names, season=(0.2, 0.45))
    found, plain = outputs_of(process, values), PlainSpectrum(model, theta)
    season = np.array([0, 0, 4, 4, 2, 0, 0, 0, 0, 0])
    known = [process.plan.spin_up_effort[-1]] * 2 + list(process.plan.known_effort[:, -1])
    rates = [values["spin_up_rate"]] * 2 + list(values["fishing_rate"])
    efforts = [np.array([rate, rate, np.full(3, line)]) for rate, line in zip(rates, known, strict=True)]
    deviations = np.vstack([values["early_recruitment_deviation"], values["recruitment_deviation"]])
    start = model.spin_up(efforts[0])
    n, resource, tonnes = start.n, start.resource, model.w * model.dw / 1e6
    for year, effort, deviation in zip(range(-2, 4), efforts, deviations, strict=True):
        states, growth, recruits = [n * tonnes], 0, 0
        for weight in season:
            n, resource, _ = plain.step(n, resource, effort, weight * np.exp(deviation))
            states.append(n * tonnes)
            growth, recruits = growth + plain.growth / 10, recruits + plain.recruits / 10
        mean, fishing = np.mean(states[:-1], axis=0), effort[:, :, None] * plain.selection
        expected = {
            "trawl": (fishing[0] * mean).sum(axis=1),
            "biomass": states[0].sum(axis=1),
            "recruitment": recruits,
            "fishing_mortality": (effort * plain.selection.max(axis=2)).sum(axis=0),
            "biomass_by_size": mean,
            "biomass_by_size@0": states[0],
            "biomass_by_size@0.83": 0.7 * states[8] + 0.3 * states[9],
            "catch_by_size:trawl": fishing[0] * mean,
            "catch_by_size:line@1": fishing[2] * states[10],
            "growth_by_size": growth * parts_of(model).physiology.alive,
        }
        for name, output in expected.items() if year >= 0 else ():
            np.testing.assert_allclose(found[name][year], output, rtol=1e-6, atol=1e-30, err_msg=name)


def test_a_season_may_span_the_new_year_and_keeps_the_total():
    np.testing.assert_allclose(season_weights((0.75, 0.125), 4), [4 / 3, 0, 0, 8 / 3])
    with pytest.raises(ValueError, match="two different times of year"):
        season_weights((0.3, 0.3), 4)


def _edited_tables(model):
    """For each multiplier, the columns of the species and gear tables that give the same model."""
    species, gears, x = model.species_table, model.gear_table, np.array([1.3, 0.9, 1.1])
    row = gears.species.map(dict(zip(model.species, x, strict=True))).where(gears.gear != "line", 1.0)
    gap = gears.l50 - gears.l25
    shifted = {
        "l50": gears.l50 * row,
        "l25": gears.l50 * row - gap,
        "sigmoidal_weight": gears.sigmoidal_weight * row**3,
    }
    return x, {
        "growth": ({name: species[name] * x for name in ("gamma", "h", "ks", "k")}, {}),
        "search": ({"gamma": species.gamma * x}, {}),
        "background_mortality": ({"z0": species.z0 * x}, {}),
        "w_inf": ({"w_inf": species.w_inf * x}, {}),
        "r_max": ({"R_max": species.R_max * x}, {}),
        "l50": ({}, shifted),
        "selectivity_slope": (
            {},
            {"l25": gears.l50 - gap / row, "sigmoidal_sigma": gears.sigmoidal_sigma * row},
        ),
    }


@pytest.mark.parametrize(
    "name", ["growth", "search", "background_mortality", "w_inf", "r_max", "l50", "selectivity_slope"]
)
def test_a_multiplier_gives_what_edited_tables_do(name):
    model, theta = random_sea(3, species=3, no_w=40)
    forms = np.resize(["sigmoid_length", "sigmoid_weight", "double_sigmoid_length"], len(model.gear_table))
    model = rebuilt(model, theta, gears={"sel_func": forms})
    x, edits = _edited_tables(model)
    process, values = random_process(model, {"spin_up_rate", name})
    expected = outputs_of(random_process(rebuilt(model, theta, *edits[name]), {"spin_up_rate"})[0], values)
    for output, found in outputs_of(process, {**values, name: x}).items():
        if output != "fishing_mortality":
            np.testing.assert_allclose(found, expected[output], rtol=1e-6, atol=1e-20, err_msg=output)


def test_the_growth_slope_is_a_power_of_weight_that_is_flat_for_larvae():
    model, _ = random_sea(3, species=3, no_w=40)
    process, values = random_process(model, {"spin_up_rate", "growth_slope"})
    adjusted, state = process.model_at(values), model.initial_state()
    w_mat = model.species_table.w_mat.to_numpy()[:, None]
    factor = (np.maximum(model.w, 0.5) / w_mat) ** values["growth_slope"][:, None]
    np.testing.assert_allclose(adjusted.rates(state).growth, factor * model.rates(state).growth, rtol=1e-9)


def test_l50_moves_a_knife_edge_and_fish_can_outgrow_their_old_w_max():
    model, theta = random_sea(3, species=3, no_w=40)
    model = rebuilt(model, theta, gears={"sel_func": "knife_edge"})
    process, values = random_process(model, {"spin_up_rate", "l50", "w_inf"})
    values |= {"l50": np.full(3, (model.w[1] / model.w[0]) ** (1.25 / 3)), "w_inf": np.full(3, 4.0)}
    start = process.spin_up(values, None)
    own, moved = (parts_of(each).gears.selection[0] for each in (model, process.model_at(values)))
    edge = own.argmax()
    np.testing.assert_allclose(moved[edge : edge + 3], own.max() * np.array([0, 0.75, 1]), atol=1e-12)
    smallest = model.species_table.w_inf.argmin()
    assert process.densities(values, start).n[smallest, parts_of(model).physiology.end[smallest]] > 0


def test_the_margins_are_the_log_of_lifetime_eggs_on_both_sides_of_the_limit():
    model, theta = random_sea(1, species=3, no_w=40)
    process, values = random_process(model, {"spin_up_rate", "ln_recruitment"}, early_years=0)
    margins = process.margins(values, None)
    ln_r_max = process.derived(values, process.spin_up(values, None))["ln_r_max"]
    np.testing.assert_allclose(-np.expm1(-margins), np.exp(values["ln_recruitment"] - ln_r_max), rtol=1e-9)

    # With recruitment held, erepro scales the eggs and changes nothing else.
    lower = np.array([margins[0] + 1, 0, 0])
    poorer = rebuilt(model, theta, {"erepro": model.species_table.erepro.to_numpy() * np.exp(-lower)})
    process, _ = random_process(poorer, {"spin_up_rate", "ln_recruitment"}, early_years=0)
    np.testing.assert_allclose(process.margins(values, None), margins - lower, atol=1e-6)
    assert process.state_prior(process.spin_up(values, None))[0] == -np.inf

    for names in (BY_LEVEL, BY_R_MAX):
        process, values = random_process(model, names)
        assert not process.margins(values, None).size


def test_a_reproduction_level_holds_in_the_steady_state_whatever_the_eggs():
    model, theta = random_sea(1, species=3, no_w=40)
    model = rebuilt(model, theta, {"erepro": [1e-9, 1, 1]})  # the first species could not persist by itself
    process, values = random_process(model, BY_LEVEL - {"early_recruitment_deviation"}, early_years=0)
    start = process.spin_up(values, None)
    derived = process.derived(values, start)
    adjusted = process.model_at(values | derived)
    recruits = adjusted.rates(process.densities(values, start)).recruits
    assert process.state_prior(start) == (0, 0)
    np.testing.assert_allclose(recruits, np.exp(values["ln_recruitment"]), rtol=1e-7)
    np.testing.assert_allclose(
        recruits / np.exp(derived["ln_r_max"]), values["reproduction_level"], rtol=1e-7
    )
    np.testing.assert_array_equal(derived["erepro"], adjusted.species_table.erepro)


@pytest.mark.parametrize("approximate", [False, True])
def test_year_by_year_after_other_values_and_after_pickling_it_gives_the_same(approximate):
    process, values = random_process(random_sea(2, species=5, no_w=35)[0], BY_R_MAX)
    process = process.approximation() if approximate else process
    expected, state = outputs_of(process, values), process.spin_up(values, None)
    for year in range(len(YEARS)):
        with np.errstate(all="ignore"):
            outputs_of(process, {**values, "growth": values["growth"] * [1, 2, np.inf, np.nan][year]})
        state, outputs = process.advance(state, values, year)
        for name, output in outputs.items():
            np.testing.assert_allclose(output, expected[name][year], rtol=1e-12, err_msg=name)
    np.testing.assert_array_equal(
        outputs_of(pickle.loads(pickle.dumps(process)), values)["ssb"], expected["ssb"]
    )


def test_the_approximation_is_close_in_every_output():
    process, values = random_process(random_sea(0, species=4, no_w=50)[0], BY_LEVEL)
    found = outputs_of(process.approximation(), values)
    for name, expected in outputs_of(process, values).items():
        assert np.abs(found[name] - expected).sum() <= 0.02 * expected.sum(), name


@pytest.mark.parametrize("block", [16, 32])
def test_a_version_1_state_of_either_width_becomes_todays(block):
    model, _ = random_sea(2, species=3, no_w=35)
    process, values = random_process(model, RELEASED - {"ln_kappa"}, early_years=0)
    start = process.spin_up(values, None)
    state, packing = process.densities(values, start), Packing(parts_of(model).physiology, block)
    old = np.concatenate(
        [packing.pack_state(state.n, state.resource), np.exp(-values["ln_r_max"]), [0, 0, 0]]
    )
    np.testing.assert_allclose(process.upgraded_state(old), start, rtol=1e-14)
    assert start.size < old.size
    np.testing.assert_array_equal(process.upgraded_state(start), start)
    with pytest.raises(ValueError, match="does not belong"):
        process.upgraded_state(old[1:])


def test_with_known_effort_and_no_priors_it_is_the_model_itself():
    model, _ = random_sea(2, species=3, no_w=35)
    process = SeaProcess(model, YEARS, np.full((5, 3), 0.2), "saved", {"spin_up_rate", "fishing_rate"})
    assert (process.parameters, process.rate, process.driven) == ((), None, ())
    expected = model.project(model.initial_state(), [0.2] * 4).ssb / 1e6
    np.testing.assert_allclose(outputs_of(process, {})["ssb"], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("names", "spin_up", "message"),
    [
        (RELEASED | {"grwth"}, "steady", "no such parameter"),
        (RELEASED | {"reproduction_level"}, "steady", "ln_recruitment in place of"),
        (BY_LEVEL, 30, "recruitment of a steady state"),
        (BY_MULTIPLIER | {"ln_r_max"}, "steady", "already sets"),
        ({"ln_r_max"}, "steady", "no saved effort"),
    ],
)
def test_priors_that_do_not_go_together_are_refused(names, spin_up, message):
    with pytest.raises(InputError, match=message):
        random_process(random_sea(2, species=3, no_w=35)[0], names, spin_up)
