"""Merging keeps a run's files few, and loses no draw whenever it is cut short."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from calibrate.store import draw_files
from calibrate.store.atomic import WriteError
from calibrate.store.checkpoints import RunFolder
from calibrate.store.files import DamagedFile


@pytest.fixture(autouse=True)
def frequent_merges(monkeypatch):
    monkeypatch.setattr(draw_files, "MOST_SMALL_FILES", 4)
    monkeypatch.setattr(draw_files, "FULL_BYTES", 60_000)


def draws_of(chain, places):
    """Values that say where they belong."""
    places = np.array(places, int)
    rates = np.add.outer(1000.0 * chain + places, np.arange(200).reshape(50, 4) / 256).astype(np.float32)
    return {"posterior": {"rate": rates}, "sample_stats": {"lp": -1.0 * places, "diverging": places % 3 == 0}}


def made_by(number, chain):
    """How many draws a chain has at that checkpoint. The second chain sometimes makes none."""
    return 3 * number if chain == 0 else 5 * (number // 2)


def checkpoint_of(number):
    origin = {"inputs": {"seed": 1}, "software": {"numpy": str(number // 6)}}
    return origin | {"number": number, "first_draws": 1, "stage": "", "chains": {"0": {}, "1": {}}}


def save(folder, numbers):
    for number in numbers:
        places = {chain: range(made_by(number - 1, chain), made_by(number, chain)) for chain in (0, 1)}
        folder.save(checkpoint_of(number), {str(c): draws_of(c, new) for c, new in places.items() if new})


def assert_right(pieces, wanted):
    given = {0: 0, 1: 0}
    for chain, first, block in pieces:
        assert first == given[chain]
        given[chain] += len(block["sample_stats"]["lp"])
        np.testing.assert_equal(block, draws_of(chain, wanted[first : given[chain]]))
    assert given == {0: len(wanted), 1: len(wanted)}


def assert_whole(folder, number):
    folder.verify_draws(checkpoint_of(number))
    wanted = range(made_by(number, 1))
    assert_right(folder.read_draws(checkpoint_of(number), wanted), wanted)


def merged_files(folder):
    return [file for file in draw_files.files_in(folder.path / "draws") if file.is_merged]


@pytest.fixture
def folder(tmp_path):
    folder = RunFolder(tmp_path / "run")
    save(folder, range(1, 11))
    return folder


def test_any_choice_of_draws_comes_back_from_few_files(folder):
    save(folder, range(11, 61))
    assert len(list((folder.path / "draws").iterdir())) < 12
    assert len(merged_files(folder)) > 2
    rng = np.random.default_rng(1)
    for _ in range(15):
        wanted = range(*sorted(rng.integers(151, size=2)), rng.integers(1, 40))
        assert_right(folder.read_draws(checkpoint_of(60), wanted), wanted)
    for kept in (59, 60):
        assert_whole(folder, kept)


def test_a_reader_outlives_the_merging_of_its_files(folder):
    def pieces():
        for number, piece in enumerate(folder.read_draws(checkpoint_of(10), range(25))):
            yield piece
            if number == 0:
                save(folder, range(11, 30))

    assert_right(pieces(), range(25))


def test_what_a_kill_leaves_of_a_merge_is_not_read_twice_and_is_cleared(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", lambda path, missing_ok=False: None)
        save(folder, range(11, 18))
    assert len(list((folder.path / "draws").iterdir())) > 10
    assert_whole(folder, 17)
    save(folder, [18])
    assert len(list((folder.path / "draws").iterdir())) < 8
    assert_whole(folder, 18)


def test_a_merge_that_cannot_be_written_deletes_nothing_and_the_run_goes_on(folder, monkeypatch):
    def full_disk(*arguments):
        raise WriteError("no space")

    monkeypatch.setattr(draw_files, "write_tree", full_disk)
    save(folder, range(11, 18))
    assert_whole(folder, 17)


def test_a_damaged_file_is_not_merged_into_one_with_a_good_checksum(folder):
    path = folder.draws(10)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(DamagedFile, match=f"{path.name} is damaged.*backup"):
        save(folder, range(11, 18))


def test_damage_to_a_merged_file_never_gives_a_wrong_draw(folder):
    path = merged_files(folder)[0].path
    whole = path.read_bytes()
    caught = 0
    for place in np.random.default_rng(2).integers(len(whole), size=40):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        with pytest.raises(DamagedFile):
            folder.verify_draws(checkpoint_of(10))
        try:
            assert_right(folder.read_draws(checkpoint_of(10), range(25)), range(25))
        except DamagedFile:
            caught += 1
    assert caught > 10
    path.unlink()
    with pytest.raises(DamagedFile, match="is missing"):
        assert_whole(folder, 10)


def test_a_backup_that_is_copied_over_a_later_run_goes_on_from_its_own_draws(folder, tmp_path):
    backup = shutil.copytree(folder.path, tmp_path / "backup")
    save(folder, range(11, 20))
    shutil.rmtree(folder.path / "checkpoints")
    shutil.copytree(backup, folder.path, dirs_exist_ok=True)
    folder.verify_draws(folder.latest())
    folder.clear_after(10)
    assert max(file.last for file in merged_files(folder)) <= 10
    save(folder, range(11, 24))
    assert_whole(folder, 23)


def test_a_variable_that_a_later_release_adds_is_merged_too(folder):
    for number in range(11, 18):
        block = draws_of(0, range(made_by(number - 1, 0), made_by(number, 0)))
        block["sample_stats"]["energy"] = np.ones(3)
        folder.save(checkpoint_of(number), {"0": block})
    pieces = folder.read_draws(checkpoint_of(17) | {"chains": {"0": {}}}, range(51))
    assert sum(np.nansum(block["sample_stats"].get("energy", 0)) for _, _, block in pieces) == 21


def test_a_kill_in_the_last_merge_is_cleared_on_resuming_without_another_checkpoint(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", lambda path, missing_ok=False: None)
        save(folder, range(11, 18))
    folder.clear_after(17)
    assert len(list((folder.path / "draws").iterdir())) < 8
    assert_whole(folder, 17)
