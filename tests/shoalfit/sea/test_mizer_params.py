import copy
from pathlib import Path

import numpy as np
import pytest

from calibrate.errors import InputError
from shoalfit.sea.mizer_params import import_params, read_mizer_params
from shoalfit.tables.r_files import parse_rds
from shoalfit.tables.table import Column, read_table


@pytest.fixture(scope="module")
def saved(reference):
    path = reference / "mizer/mixed_gears/params.rds"
    return vars(parse_rds(path.read_bytes(), path))


@pytest.fixture
def slots(saved):
    return copy.deepcopy(saved)


def imported(slots):
    return import_params(slots, Path("params.rds"), [])


def test_a_rescaled_renewal_rate_is_imported(slots):
    slots["rr_pp"] = slots["rr_pp"] * 2
    assert imported(slots).settings.r_pp == pytest.approx(8)


def test_gamma_is_kept_only_if_it_is_not_the_default(slots):
    assert "gamma" not in imported(slots).species
    slots["species_params"]["gamma"] *= 2
    slots["search_vol"] = slots["search_vol"] * 2
    assert imported(slots).species["gamma"].tolist() == slots["species_params"]["gamma"].tolist()


@pytest.mark.parametrize(
    "slot",
    [
        *("w", "w_full", "w_min_idx", "maturity", "psi", "intake_max", "search_vol", "metab", "mu_b"),
        *("ft_pred_kernel_e", "rr_pp", "cc_pp", "selectivity"),
    ],
)
def test_an_array_changed_by_hand_is_refused_by_name(slots, slot):
    slots[slot] = slots[slot] * np.linspace(1, 1.0001, slots[slot].shape[-1])
    with pytest.raises(InputError, match=f"slot '{slot}': shoalfit does not model"):
        imported(slots)


@pytest.mark.parametrize(
    ("slot", "value", "message"),
    [
        ("ext_encounter", np.eye(5, 150), "external encounter"),
        ("ext_diffusion", np.eye(5, 150), "external diffusion"),
        ("use_predation_diffusion", np.array([True]), "predation diffusion"),
        ("pred_kernel", np.ones((2, 2, 2)), "kernel given as an array"),
        ("other_dynamics", {"detritus": ["detritus_dynamics"]}, "other ecosystem components"),
        ("extensions", np.array(["therMizer"]), "extension packages"),
        ("resource_dynamics", ["resource_logistic"], "resource_logistic"),
        ("rates_funcs", {"RDD": ["RickerRDD"]}, "RickerRDD"),
        ("second_order_w", {"flux": ["van_leer"]}, "second-order"),
        ("slot_of_a_later_mizer", np.ones(3), "slot_of_a_later_mizer"),
        ("resource_params", {}, "validParams"),
    ],
)
def test_features_that_we_lack_are_refused_by_name(slots, slot, value, message):
    with pytest.raises(InputError, match=message):
        imported(slots | {slot: value})


def test_tables_and_objects_are_not_mistaken_for_each_other(reference):
    case = reference / "mizer/mixed_gears"
    with pytest.raises(InputError, match="not a MizerParams object"):
        read_mizer_params(case / "species.csv", [])
    with pytest.raises(InputError, match="Load it with mizer_params"):
        read_table(case / "params.rds", Column("w_inf"))
