"""Catch options and reference points, against SAM's forecasts and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from stock_folders import fitted_stock, invented_stock, run_file

from assess.single.per_recruit import Equilibrium, PerRecruit
from assess.single.projection import SAME_F, AdviceRule, Assumptions, Projector, Target
from assess.single.stock import Biology
from calibrate.errors import InputError
from shoalfit.assessments.single.result import assess_stock
from shoalfit.assessments.single.run_file import read_run

ASSUMED = Assumptions(2024, biology_years=(2020, 2024), recruitment_years=(2015, 2024))


def check_against_sam(folder, home):
    """Write each of SAM's options into a run file in `home`, and compare every year of each."""
    sam = pd.read_csv(folder / "catch_options.csv")
    year = sam["year"].max() - 1
    kinds = {"f_multiplier": "multiplier", "fbar_target": "fbar", "catch_target": "catch"}

    def constraint(row):
        [(kind, value)] = row[list(kinds)].dropna().items()
        return f"{kinds[kind]} = {value}"

    lines = [f"[advice]\nyear = {year}\ndraws = 0\n[advice.options]"]
    for name, rows in sam.set_index("year").groupby("option", sort=False):
        interim = f", interim = {{ {constraint(rows.loc[year - 1])} }}" if len(rows) == 4 else ""
        lines.append(f'"{name}" = {{ {constraint(rows.loc[year])}{interim} }}')
    ours = assess_stock(run_file(home, "\n".join(lines)), data=folder).catch_options_by_year
    columns = ["year", "fbar", "recruitment", "ssb", "catch", "landings"]
    np.testing.assert_allclose(ours[columns], sam[columns], rtol=2e-4)  # SAM meets a catch only to 1e-4


def test_the_catch_options_are_sams(tmp_path):
    folder = invented_stock(tmp_path)
    check_against_sam(folder, folder)


@pytest.mark.parametrize("case", ["blue_whiting_2025", "saithe_ns_2018"])
def test_the_catch_options_of_real_stocks_are_sams(reference, tmp_path, case):
    folder = reference / "sam_options" / case
    (tmp_path / "model.cfg").write_bytes((folder / "model.cfg").read_bytes())
    check_against_sam(folder, tmp_path)


@pytest.mark.parametrize(("case", "f40"), [("base", 0.274), ("mortality_before_spawning", 0.243)])
def test_f40_counts_deaths_before_spawning_and_the_plus_groups_own(tmp_path, case, f40):
    points = assess_stock(run_file(invented_stock(tmp_path, case))).reference_points.set_index("point")
    assert points.loc["F40%", "fbar"] == pytest.approx(f40, abs=5e-4)  # they are known to three decimals
    assert points.loc["F40%", "spawner_share"] == pytest.approx(0.4)


def one_recruit(weight):
    ones = np.ones(len(weight))
    return PerRecruit(
        ones, Biology(ones, ones, 0.2 * ones, 0.3 * ones, 0.5 * ones, *[ones] * 4), True, weight
    )


def test_points_per_recruit_have_their_closed_forms_when_all_ages_are_alike():
    recruit = one_recruit(np.ones(4))
    # Yield per recruit is F/Z, which has no peak. Its slope is M/Z².
    assert recruit.at_tenth_of_slope() == pytest.approx(0.2 * (np.sqrt(10) - 1), rel=1e-5)
    assert np.isnan(recruit.at_most_yield())
    f = recruit.at_spawner_share(0.35)
    assert np.exp(-0.3 * f) * np.expm1(-0.2) / np.expm1(-0.2 - f) == pytest.approx(0.35)


def test_fmax_and_f_msy_are_the_peaks_of_their_closed_forms():
    def peak(curve):
        return optimize.minimize_scalar(lambda f: -curve(f), bounds=(0, 2), options={"xatol": 1e-9}).x

    growing = one_recruit(np.array([0.0, 0, 1, 1]))
    assert growing.at_most_yield() == pytest.approx(peak(lambda f: f / (f + 0.2) * np.exp(-2 * f)), rel=1e-5)

    def beverton_holt_yield(f):
        spawners = np.exp(-0.3 * f - 0.1) / -np.expm1(-0.2 - f)
        return (0.8 * spawners - 1) / (0.01 * spawners) * f / (f + 0.2)

    stock = Equilibrium(one_recruit(np.ones(4)), lambda ssb: np.log(0.8 * ssb / (1 + 0.01 * ssb)), 100.0)
    assert stock.at_most_yield() == pytest.approx(peak(beverton_holt_yield), rel=1e-5)
    assert stock.yields(0.1) == pytest.approx(beverton_holt_yield(0.1))
    assert stock.yields(5.0) == 0


def test_a_fitted_curve_gives_f_msy(tmp_path):
    folder = invented_stock(tmp_path)
    (folder / "model.cfg").write_text("$stockRecruitmentModelCode\n2")
    result = assess_stock(run_file(folder, '[fixed]\n"rec_pars[1]" = -5'))
    point = result.reference_points.set_index("point").loc["F_MSY"]
    alpha = result.parameters.set_index("parameter").loc["rec_pars[0]", "estimate"]
    ssb = point["equilibrium_ssb"]
    assert np.exp(alpha) * point["ssb_per_recruit"] / (1 + np.exp(-5) * ssb) == pytest.approx(1)
    assert point["equilibrium_yield"] >= result.tables["per_recruit"]["equilibrium_yield"].max()


@pytest.mark.parametrize("kind", ["fbar", "catch", "landings", "next_ssb"])
@pytest.mark.parametrize("draws", [0, 300])
def test_each_constraint_is_met_at_the_median(kind, draws):
    projector = Projector(fitted_stock(), ASSUMED, 3, draws, np.random.default_rng(0) if draws else None)

    def outcome(constraint):
        _, year, after = projector.project([SAME_F, constraint, SAME_F])
        return np.median(after.ssb if kind == "next_ssb" else getattr(year, kind))

    wanted = 0.9 * outcome(SAME_F)
    assert outcome(Target(kind, wanted)) == pytest.approx(wanted, rel=1e-8)


def test_the_advice_rule_in_each_of_its_ranges():
    projector = Projector(fitted_stock(), ASSUMED, 3)

    def advised(constraint):
        _, year, after = projector.project([SAME_F, constraint, SAME_F])
        return year.fbar.item(), year.ssb.item(), after.ssb.item()

    _, ssb, unfished = advised(Target("fbar", 0))
    assert advised(AdviceRule(0.3, ssb / 2, ssb / 4))[0] == pytest.approx(0.3)
    fbar, spawning, after = advised(AdviceRule(0.3, 2 * ssb, ssb / 4))
    assert fbar == pytest.approx(0.3 * spawning / (2 * ssb))
    b_lim = (after + unfished) / 2
    assert advised(AdviceRule(0.3, 2 * ssb, b_lim))[2] == pytest.approx(b_lim)
    assert advised(AdviceRule(0.3, 3 * unfished, 1.01 * unfished))[0] == 0


def test_the_table_has_the_changes_the_risk_and_what_cannot_be_met(tmp_path):
    settings = """
        [reference_points]
        f_msy = 0.3
        msy_btrigger = 1200
        b_lim = 1000
        [advice]
        previous_advice = 400
        [advice.options]
        Limit = { next_ssb = 1000 }
        Greedy = { catch = 1e6 }
    """
    result = assess_stock(run_file(invented_stock(tmp_path), settings))
    table = result.catch_options.set_index("option")
    rule = table.loc["ICES advice rule"]
    assert rule["fbar"] == pytest.approx(0.3 * 910.6469 / 1200, rel=1e-5)  # SAM's SSB for 2022
    assert rule["catch_change_percent"] == pytest.approx(100 * (rule["catch"] / 593.4034 - 1), rel=1e-5)
    assert rule["advice_change_percent"] == pytest.approx(rule["catch"] / 4 - 100)
    assert rule["ssb_change_percent"] == pytest.approx(100 * (rule["next_ssb"] / rule["ssb"] - 1))
    assert rule["next_ssb_low"] < rule["next_ssb"] < rule["next_ssb_high"]
    assert rule["p_below_b_lim"] < table.loc["Limit", "p_below_b_lim"] == 0.5
    assert table["met"].tolist() == [True, True, False]
    assert "'Greedy' in 2022" in result.warnings[0]
    drawn = {line.get_label(): line.get_ydata()[0] for axes in result.figure().axes for line in axes.lines}
    assert (drawn["F_MSY"], drawn["MSY Btrigger"], drawn["Blim"]) == (0.3, 1200, 1000)


def test_later_years_of_biology_and_the_chosen_years_are_used(tmp_path):
    folder = invented_stock(tmp_path)
    weights = np.outer(np.linspace(1, 3, 21), np.arange(1, 6))
    np.savetxt(folder / "sw.dat", weights, header="Weights\n1 2\n2001 2021\n1 5\n1", comments="")
    years = "biology_years = [2002, 2004]\nrecruitment_years = 2\nselectivity_years = [2005, 2006]"
    result = assess_stock(run_file(folder, f"[advice]\n{years}"))
    assert "The years after 2020 are used in forecasts, and not in the fit: sw.dat." in result.notes
    at_age = result.catch_options_at_age.query("option == 'F unchanged'").set_index("year")
    np.testing.assert_allclose(at_age.loc[2021, "stock_weight"], weights[20])
    np.testing.assert_allclose(at_age.loc[2022, "stock_weight"], weights[1:4].mean(axis=0))
    assert at_age.loc[2022, "numbers"].iloc[0] == pytest.approx(result.summary["recruitment"][-2:].mean())
    f = result.f_at_age.query("2005 <= year <= 2006").groupby("age")["f"].mean()
    np.testing.assert_allclose(at_age.loc[2022, "f"], f * result.summary["fbar"].iloc[-1] / f[[3, 4]].mean())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year = 2020", "Give a year from 2021"),
        ("year = 2021\ninterim = { catch = 5 }", "there is none before 2021"),
        ("biology_years = [1990, 2020]", "not a range within 2001 to 2020"),
        ("options.Both = { fbar = 0.1, catch = 5 }", "exactly one constraint"),
        ("[reference_points]\nb_lim = 5\nmsy_btrigger = 4", "above msy_btrigger"),
    ],
)
def test_impossible_advice_is_refused_before_the_fit(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_run(run_file(invented_stock(tmp_path), f"[advice]\n{text}"))
