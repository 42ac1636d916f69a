"""Weights, tags, newer keys and stray files: each is used, refused by name, or named in a warning."""

import numpy as np
import pandas as pd
import pytest
from stock_folders import SIMULATED, copy_stock, edit, invented_stock, run_file

from assess.single.fitting import fit_stock
from calibrate.errors import InputError
from shoalfit.assessments.single.result import assess_stock
from shoalfit.assessments.single.run_file import read_run
from shoalfit.assessments.single.stock_files import read_stock
from shoalfit.tables.keywords import settings_file

SAMS_NLL = 68.949256
TAGS = "ReleaseY RecaptureY Yearclass Nscan R r Type\n2010 2011 2007 50000 1000 40 1\n"


def fitted(source):
    files = read_run(source).files
    return fit_stock(files.stock, files.configuration)


def append(path, text):
    path.write_text(f"{path.read_text()}\n{text}\n")


@pytest.mark.parametrize("case", ["base", "text_after_key", "newer_keys", "keys_of_a_model_that_is_off"])
def test_text_after_a_key_and_options_that_are_off_change_nothing(tmp_path, case):
    folder = invented_stock(tmp_path, case)
    assert read_stock(folder).warnings == []
    assert fitted(folder).fit.nll == pytest.approx(SAMS_NLL, abs=1e-5)


@pytest.mark.parametrize(
    "text", ["$fbarRange 2 3", "$fbarRange 2\n3", "$fbarRange 1 5\n2 3", "$fbarRange ages\n2 3"]
)
def test_values_beside_a_key_count_only_where_the_lines_below_lack_them(tmp_path, text):
    folder = invented_stock(tmp_path)
    (folder / "model.cfg").write_text(text)
    assert read_stock(folder).configuration.fbar_ages == (2, 3)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("$corFlags\n1", "Write $corFlag if"),
        ("$keyFromALaterVersion\n3 4", "$keyFromALaterVersion: this key is unknown"),
        ("$keyLogScale\n0 0 0 0 0", "no years are scaled"),
        ("$keyXtraSd\n1 1900 2 0", "name no observation"),
    ],
)
def test_a_key_without_effect_gets_a_warning(tmp_path, text, warning):
    folder = invented_stock(tmp_path)
    append(folder / "model.cfg", text)
    [given] = read_stock(folder).warnings
    assert warning in given
    assert fitted(folder).fit.nll == pytest.approx(SAMS_NLL, abs=1e-5)


def test_weights_in_the_catch_file_are_used(tmp_path):
    assessment = fitted(invented_stock(tmp_path, "weights_in_cn"))
    assert assessment.fit.nll == pytest.approx(77.1307, abs=1e-4)
    assert assessment.ssb.value[-1] == pytest.approx(788.8, abs=0.05)


def test_weights_in_any_unit_give_the_same_fit(tmp_path):
    folder = invented_stock(tmp_path)
    (folder / "weight_1.dat").write_text("Weights\n1 2\n2001 2020\n1 5\n3\n1e9\n")
    fit = fitted(folder).fit
    assert fit.converged
    assert fit.nll == pytest.approx(SAMS_NLL, abs=1e-5)


def test_a_weight_block_may_be_wrapped_and_have_names(tmp_path):
    folder = invented_stock(tmp_path)
    rest = ", ".join(["2L"] * 98)
    names = 'dimnames = list(c("2001"), NULL)'
    append(
        folder / "cn.dat",
        f"#'@weight\n##' structure(c(NA, 1e-02,\n##' {rest}), .Dim = c(20L,\n##' 5L), {names})",
    )
    np.testing.assert_array_equal(read_stock(folder).stock.catch.weights[:2, :2], [[np.nan, 2], [0.01, 2]])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        (
            "cn.dat",
            "#'@weight\n##' structure(c(1, 2), dim = 1:2)",
            r"cn\.dat, line \d+: .* 2 values as 1 by 2",
        ),
        ("cn.dat", "#'@weight\n##' 1/cv^2", "is not a matrix"),
        ("cn.dat", "#'@cov\n##' list()", "#'@cov gives a covariance matrix"),
        ("survey.dat", "#'@weight", "Move them to weight_2.dat"),
        ("weight_1.dat", "1 2\n2001 2020\n1 5\n3\n0", "the weight in 2001 at age 1 is 0"),
        ("weight_1.dat", "1 2\n2002 2020\n1 5\n3\n1", "it has years 2002 to 2020, but 'Catch'"),
        ("weight_3.dat", "1 2\n2001 2020\n1 5\n3\n1", "there is no such fleet"),
        ("tag.dat", TAGS.replace(" r ", " k "), "must name the column r"),
        ("tag.dat", TAGS.replace("2010 2011", "1990 2011"), "the release in 1990 is outside"),
        ("tag.dat", TAGS.replace("2007", "2010"), "tagged at age 0"),
        ("tag.dat", TAGS.replace(" 40 ", " NA "), "r is missing or negative"),
        ("cn_sum.dat", "", "more than one catch fleet"),
        ("model.cfg", "$fracMixObs\n0.1 2", "it is not a share"),
        ("model.cfg", "$matureModel\n1", r"\$keyMatureMean: the key is absent"),
        ("model.cfg", "$keyXtraSd\n3 2010 2 0", "there is no fleet 3"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(tmp_path, name, text, message):
    folder = invented_stock(tmp_path)
    (folder / name).touch()
    append(folder / name, text)
    with pytest.raises(InputError, match=message):
        read_stock(folder)


def test_a_second_fleet_is_refused_and_tags_are_used_unless_ignored(tmp_path):
    folder = invented_stock(tmp_path, "second_fleet")
    with pytest.raises(InputError, match=r"cn_00002\.dat: more than one catch fleet"):
        read_stock(folder)
    assert read_run(run_file(folder, stock='ignore = ["cn_00002.dat"]')).files.stock.tags.recaptured == [40]
    append(folder / "model.cfg", '$obsCorStruct\n"ID" "ID"')
    with pytest.raises(InputError, match=r"no row for the tags of tag\.dat"):
        read_run(folder / "run.toml")
    assert read_run(run_file(folder, stock='ignore = ["cn_00002.dat", "tag.dat"]')).files.stock.tags is None


def test_files_that_are_not_read_are_named(tmp_path):
    folder = invented_stock(tmp_path, "cfg_under_another_name")
    (folder / "model.cfg").unlink()
    (folder / "survey2.dat").touch()
    models, tables = read_stock(folder).warnings
    assert "conf.cfg" in models
    assert "default model" in models
    assert "survey2.dat" in tables


def test_a_parameter_is_held_in_the_run_file(tmp_path):
    folder = invented_stock(tmp_path)
    held = fitted(run_file(folder, '[fixed]\n"itrans_rho[0]" = 6.1'))
    assert held.effects["itrans_rho[0]"] == 6.1
    assert held.is_sound
    assert held.fit.nll > SAMS_NLL
    with pytest.raises(InputError, match=r"run\.toml, line 8.*logSdLogN\[1\]"):
        read_run(run_file(folder, '[fixed]\n"logSdLogN[2]" = -5'))


def test_surveys_are_chosen_whether_the_model_has_rows_for_all_or_for_those(tmp_path):
    folder = copy_stock(tmp_path)
    files = read_stock(SIMULATED)
    expected = fit_stock(files.stock.without(2), files.configuration).fit.nll
    assert fitted(run_file(folder, stock='surveys = ["spring trawl"]')).fit.nll == pytest.approx(expected)
    (folder / "model.cfg").write_text('$obsCorStruct\n"ID" "ID"')
    stock = read_run(run_file(folder, stock="surveys = [2]")).files.stock
    assert [fleet.name for fleet in stock.fleets] == ["Catch", "Egg survey"]
    with pytest.raises(InputError, match=r"'Autumn'.*Choose among"):
        read_run(run_file(folder, stock='surveys = ["Autumn"]'))


def test_a_table_that_is_a_process_may_have_gaps_and_widens_the_interval_of_ssb(tmp_path):
    folder = invented_stock(tmp_path)
    plain = fitted(folder)
    rng = np.random.default_rng(0)
    weights = plain.biology.stock_weight * np.exp(
        rng.normal(0, 0.1, (20, 5)).cumsum(0) + rng.normal(0, 0.1, (20, 5))
    )
    weights[-1] = np.nan
    np.savetxt(folder / "sw.dat", weights, header="Weights\n1 2\n2001 2020\n1 5\n1", comments="")
    append(
        folder / "model.cfg",
        "$stockWeightModel\n1\n$keyStockWeightMean\n0 1 2 3 4\n$keyStockWeightObsVar\n0 0 0 0 0",
    )
    result = assess_stock(run_file(folder))
    # Nothing in this likelihood uses the stock weights, so only the SSB changes.
    np.testing.assert_allclose(result.summary["fbar"], plain.fbar.value, rtol=1e-4)
    final = result.summary.iloc[-1]
    assert np.log(final["ssb_high"] / final["ssb"]) / 2 > 1.03 * plain.ssb.log_se[-1]
    projected = result.biology_at_age.query("year == 2022")["estimate"]
    used = result.catch_options_at_age.query("year == 2022 and option == 'No fishing'")["stock_weight"]
    np.testing.assert_allclose(used, projected)
    assert len(result.figure("biology").axes) == 1


def test_dataframes_stand_for_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(invented_stock(tmp_path, "second_fleet"))  # none of whose files may be picked up
    stock = read_stock(SIMULATED).stock

    def frame(values):
        return pd.DataFrame(values, index=stock.years, columns=stock.ages)

    trawl, eggs = stock.fleets[1:]
    surveys = [
        frame(trawl.values).dropna(how="all").assign(survey=trawl.name, timing=trawl.timing),
        frame(eggs.values)[[1]].set_axis([-1], axis=1).dropna().assign(survey=eggs.name, timing=0.0),
    ]
    names = {"sw": "stock_weight", "cw": "catch_weight", "mo": "maturity", "nm": "natural_mortality"}
    names |= {"pf": "f_before_spawning", "pm": "m_before_spawning"}
    section = {key: frame(getattr(stock.biology, name)) for key, name in names.items()}
    section |= {"cn": frame(stock.catch.values), "survey": pd.concat(surveys).rename_axis("year")}
    section["model"] = SIMULATED / "model.cfg"
    with settings_file("assess()", None, {"stock": section}) as path:
        assert fitted(path).fit.nll == pytest.approx(fitted(SIMULATED).fit.nll, abs=1e-8)
    section["nm"] = section["nm"].T
    with (
        settings_file("assess()", None, {"stock": section}) as path,
        pytest.raises(InputError, match=r"stock\['nm'\]: its rows are not years"),
    ):
        read_run(path)


def test_a_variance_at_zero_keeps_the_retrospective_and_the_advice(tmp_path):
    folder = copy_stock(tmp_path)
    years = "2019 2020 2021 2022 2023 2024"
    edit(folder / "model.cfg", "$corFlag", f"$keyScaledYears\n{years}\n$keyLogScale\n0 0 0 0 0 0 0\n$corFlag")
    edit(folder / "run.toml", "peels = 5", "peels = 1")
    result = assess_stock(folder / "run.toml")
    assert not result.converged
    assert "logSdLogScale[0]" in result.warnings[0]
    assert {"mohn_rho", "forecast", "catch_options"} <= set(result.tables)


def test_a_variance_that_runs_to_zero_gets_the_likelihood_that_it_has_there(tmp_path):
    folder = invented_stock(tmp_path)
    append(folder / "model.cfg", "$keyVarLogN\n0 1 2 3 4")
    result = assess_stock(run_file(folder))
    parameters = result.parameters.set_index("parameter")
    collapsed = parameters.index[parameters["se"].isna() & parameters.index.str.startswith("logSd")]
    assert len(collapsed)
    held = "\n".join(f'"{name}" = -9.5' for name in collapsed)
    assert result.nll == pytest.approx(fitted(run_file(folder, f"[fixed]\n{held}")).fit.nll, abs=5e-5)
