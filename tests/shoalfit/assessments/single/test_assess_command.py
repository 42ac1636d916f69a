import json

import numpy as np
import pandas as pd
from stock_folders import SIMULATED, copy_stock, edit

from shoalfit.assessments.fit_json import SUMMARY_COLUMNS
from shoalfit.assessments.single.result import assess_stock


def test_a_stock_is_assessed_and_a_later_failure_leaves_no_stale_advice(shoalfit, tmp_path):
    out = tmp_path / "out"
    assert "Converged" in shoalfit("assess", SIMULATED, "--out", out).stdout
    fit, summary = json.loads((out / "fit.json").read_text()), pd.read_csv(out / "summary.csv")
    assert fit["converged"] is True
    assert (fit["format_version"], fit["mohn_rho"]["peels"]) == (1, 5)
    assert fit["inputs"]["cn.dat"] == (SIMULATED / "cn.dat").read_text()
    assert abs(fit["f40"]["spawner_share"] - 0.4) < 0.01
    assert list(summary.columns[:11]) == SUMMARY_COLUMNS
    truth = pd.read_csv(SIMULATED / "truth.csv")
    for name in ("ssb", "fbar", "recruitment"):
        assert truth[name].between(summary[f"{name}_low"], summary[f"{name}_high"]).mean() > 0.8
    np.testing.assert_allclose(summary["landings"], summary["catch"])
    f = pd.read_csv(out / "f_at_age.csv")
    np.testing.assert_allclose(f[f["age"].between(3, 5)].groupby("year")["f"].mean(), summary["fbar"])
    final_ssb = pd.read_csv(out / "tables/forecast.csv").groupby("option")["ssb"].last()
    assert final_ssb["No fishing"] > final_ssb["F40%"]
    assert (out / "report.html").read_text().count("data:image/png") == 8

    folder = copy_stock(tmp_path)
    years = " ".join(map(str, range(1985, 2025)))
    edit(
        folder / "model.cfg", "$corFlag", f"$keyScaledYears\n{years}\n$keyParScaledYA\n{'0 ' * 280}\n$corFlag"
    )
    assert "logScale[0]" in shoalfit("assess", folder / "run.toml", "--out", out).stderr
    fit = json.loads((out / "fit.json").read_text())
    assert fit["converged"] is False
    assert "f40" not in fit
    assert "did not converge" in (out / "report.html").read_text()
    assert not (out / "tables/forecast.csv").exists()


def test_a_fit_that_cannot_start_still_says_so(tmp_path):
    folder = copy_stock(tmp_path)
    (folder / "cn.dat").write_text("Catch\n1 2\n1985 2024\n1 7\n3\n1e308\n")
    assert not assess_stock(folder, tmp_path / "out").converged
    fit = json.loads((tmp_path / "out/fit.json").read_text())
    assert fit["nll"] is None
    assert "could not get started" in fit["messages"][0]


def test_bad_input_exits_2_and_writes_nothing(shoalfit, tmp_path):
    folder = copy_stock(tmp_path)
    (folder / "nm.dat").unlink()
    assert (
        "nm.dat: there is no such file"
        in shoalfit("assess", folder, "--out", tmp_path / "out", status=2).stderr
    )
    assert not (tmp_path / "out").exists()
