import shutil

import pytest

from calibrate.errors import InputError
from shoalfit.cli.commands import check


@pytest.fixture
def sea(runs, tmp_path):
    return shutil.copytree(runs / "celtic_sea", tmp_path / "sea")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_model_file_shows_its_defaults_and_writes_nothing(sea, capsys):
    before = sorted(sea.iterdir())
    check.command(sea / "model.toml")
    output = capsys.readouterr().out
    assert "A simulation from 1991 to 2014" in output
    assert "alpha = 0.6" in output
    assert output.endswith("is valid, with no warnings.\n")
    assert sorted(sea.iterdir()) == before


def test_a_run_file_shows_its_observations(sea, capsys):
    check.command(sea / "published.toml")
    output = capsys.readouterr().out
    assert "besides variances: 443" in output
    assert "Observations of survey" in output
    assert output.endswith("with no warnings.\n")


def test_a_run_file_with_catches_in_kilograms_gets_a_warning(sea, capsys):
    edit(sea / "catches.csv", "1991,Herring,commercial,19644,", "1991,Herring,commercial,19644000,")
    check.command(sea / "published.toml")
    assert "Herring: a year's catch is over 3,000,000 tonnes" in capsys.readouterr().out


def test_a_model_section_can_be_checked_alone(sea, capsys):
    (sea / "alone.toml").write_text('[model]\nspecies = "species.csv"')
    check.command(sea / "alone.toml")
    assert "R_max = inf" in capsys.readouterr().out


def test_bad_input_exits_with_status_2_and_one_line(shoalfit, sea):
    edit(sea / "illustrative_species.csv", "Sprat,22.72,22.72,6.182", "Sprat,22.72,22.72,61.82")
    (message,) = shoalfit("check", sea / "model.toml", status=2).stderr.splitlines()
    assert "illustrative_species.csv, row 3 (Sprat): w_mat (61.82) is not below w_inf" in message


@pytest.mark.parametrize(
    ("name", "message"),
    [("species.csv", "the TOML file that names it"), (".", "Name a TOML file"), ("no.toml", "no such file")],
)
def test_other_paths_are_redirected(sea, name, message):
    with pytest.raises(InputError, match=message):
        check.command(sea / name)


def test_assessments_and_studies_go_to_their_own_readers(runs, reference, capsys):
    check.command(reference / "sam/nscod_default")
    check.command(runs / "cod_herring/em1.toml", reference / "cod_herring")
    check.command(runs / "misreporting/study.toml")
    output = capsys.readouterr().out
    for line in ("from 1963 to 2015", "Species: cod, herring", "A simulation study"):
        assert line in output
