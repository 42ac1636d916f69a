import numpy as np
import pandas as pd
import pytest

import spectrum


def species(**columns):
    table = pd.DataFrame({"species": ["Sprat", "Cod"], "w_inf": [30.0, 9000.0], **columns}, index=[2, 3])
    table.attrs["source"] = "fish.csv"
    return table


def fishing_mortality(gears, **options):
    model = spectrum.Model(species(), gears=pd.DataFrame(gears), **options)
    return model, model.rates(model.initial_state(), 2.0).fishing_mortality


def test_a_blank_cell_takes_the_default_for_that_species_alone():
    model = spectrum.Model(species(beta=[np.nan, 100], k_vb=[0.6, np.nan], w_max=[np.nan, 9500]))
    table = model.species_table
    assert list(table.beta) == [30, 100]
    assert list(table.w_max) == [45, 9500]
    assert table.h.iloc[1] == 30
    assert table.age_mat.iloc[0] == pytest.approx(-np.log(1 - 0.25 ** (1 / 3)) / 0.6)
    assert list(model.defaulted.beta) == [True, False]


def test_the_default_gamma_gives_the_feeding_level_f0_on_a_full_resource():
    model = spectrum.Model(
        species(f0=[0.5, 0.7], sigma=1.0, beta=1000.0), settings=spectrum.Settings(w_pp_cutoff=1e9)
    )
    start = model.initial_state()
    level = model.rates(spectrum.State(0 * start.n, start.resource)).feeding_level
    np.testing.assert_allclose(level[:, 10:], np.broadcast_to([[0.5], [0.7]], level[:, 10:].shape), rtol=1e-6)


def test_growth_curves_solve_the_growth_equation():
    """Without metabolism or reproduction, and at constant feeding level f, dw/dt = alpha f h w^(2/3)."""
    settings = spectrum.Settings(no_w=800, w_pp_cutoff=1e9)
    model = spectrum.Model(species(ks=0.0, h=20.0, sigma=1.0, beta=1000.0), settings=settings)
    start = model.initial_state()
    weights = model.weight_at_age(spectrum.State(0 * start.n, start.resource), [1.0, 3.0])[1]
    np.testing.assert_allclose(weights, (0.1 + 0.6 * 0.6 * 20 / 3 * np.array([1.0, 3.0])) ** 3, rtol=0.03)


def test_without_a_gear_table_one_gear_takes_every_mature_size():
    model = spectrum.Model(species())
    expected = model.w >= np.array([[7.5], [2250]])
    np.testing.assert_array_equal(model.rates(model.initial_state(), 1.0).fishing_mortality, expected)


def test_a_table_by_length_is_linear_between_its_rows_and_flat_beyond():
    curve = pd.DataFrame({"species": "Cod", "length_cm": [50, 10], "catchability": [1.2, 0.4]})
    gears = {"species": ["Cod"], "gear": "survey", "sel_func": "length_table", "catchability": 0.5}
    model, mortality = fishing_mortality(gears, selectivity={"survey": curve})
    length = (model.w / 0.01) ** (1 / 3)
    np.testing.assert_allclose(mortality[1], np.clip(0.4 + 0.02 * (length - 10), 0.4, 1.2))
    assert not mortality[0].any()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"w_mat": [5, 9001]},
            r"fish.csv, row 3 \(Cod\): w_mat \(9001\) is not below w_inf \(9000\)\. Lower w_mat",
        ),
        ({"sigma": [0, 1]}, r"row 2 \(Sprat\): sigma is 0"),
        ({"beta": ["big", 1]}, "beta is 'big', which is not a number"),
        ({"w_inf": [30, np.nan]}, r"row 3 \(Cod\): it has neither w_inf nor w_max"),
        ({"species": ["Cod", "Cod"]}, "listed twice"),
        ({"f0": [0.1, 0.6]}, r"fc \(0.2\) is not below f0"),
    ],
)
def test_a_bad_species_table_is_refused_with_the_place_and_the_fix(columns, message):
    with pytest.raises(spectrum.TableError, match=message):
        spectrum.Model(species(**columns))


@pytest.mark.parametrize(
    ("gears", "message"),
    [
        ({"species": ["Ling"]}, r"\(Ling\): it is not in the species table"),
        ({"species": ["Cod"], "sel_func": "dome"}, "'dome' is unknown"),
        ({"species": ["Cod"], "sel_func": "sigmoid_length", "l50": 30}, "needs l25"),
        ({"species": ["Cod"], "sel_func": "sigmoid_length", "l50": 30, "l25": 31}, "not below l50"),
        ({"species": ["Cod"], "sel_func": "length_table"}, "has no table by length"),
    ],
)
def test_a_bad_gear_table_is_refused(gears, message):
    with pytest.raises(spectrum.TableError, match=message):
        fishing_mortality(gears)


def test_a_species_missing_from_the_interaction_table_is_named():
    with pytest.raises(spectrum.TableError, match="Sprat has 0 rows"):
        spectrum.Model(species(), pd.DataFrame({"Cod": [1.0], "Sprat": [1.0]}, index=["Cod"]))


@pytest.mark.parametrize("effort", [-1.0, np.nan, [1.0, 2.0, 3.0]])
def test_unusable_effort_is_refused(effort):
    with pytest.raises(ValueError, match="effort"):
        spectrum.Model(species()).spin_up(effort, 1)
