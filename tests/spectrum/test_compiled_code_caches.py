"""Compiled code is kept between runs, and a cache that cannot be used costs only a compilation."""

import tempfile

import numba
import pytest

from assess.engine.compiled import compiled
from spectrum.kernels.compile import entry_point


def doubled(number):
    return 2 * number


@pytest.fixture(autouse=True)
def places(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))


def is_taken_from_the_cache(decorator):
    """By a function that starts with nothing compiled, as in a new process."""
    function = decorator(doubled)
    assert function(21) == 42
    return bool(function.stats.cache_hits)


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("decorator", [entry_point, compiled])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_file_that_was_cut_short_is_made_again(decorator, kept, tmp_path):
    assert not is_taken_from_the_cache(decorator)
    assert is_taken_from_the_cache(decorator)
    for path in files_in(tmp_path):
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
        assert not is_taken_from_the_cache(decorator)
        assert is_taken_from_the_cache(decorator)


@pytest.mark.parametrize("decorator", [entry_point, compiled])
def test_a_file_that_cannot_be_read_or_replaced_does_not_end_the_run(decorator, tmp_path):
    assert not is_taken_from_the_cache(decorator)
    for path in files_in(tmp_path):  # permissions would not stop root
        path.unlink()
        path.mkdir()
    assert not is_taken_from_the_cache(decorator)
    if decorator is entry_point:
        assert is_taken_from_the_cache(decorator)
        assert files_in(tmp_path / "home")


def test_kernels_are_compiled_with_nowhere_to_keep_them(tmp_path):
    for name in ("chosen", "home", "temporary"):
        (tmp_path / name).touch()
    assert not is_taken_from_the_cache(entry_point)
    assert not is_taken_from_the_cache(entry_point)
