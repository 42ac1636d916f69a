"""Checksummed files, the lock, and the naming of changed inputs."""

import errno
import fcntl
import socket
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from calibrate.errors import InputError
from calibrate.store import lock
from calibrate.store.files import DamagedFile, Format, read_tree, write_tree
from calibrate.store.provenance import differences

FORMAT = Format("test", 1)
TREE = {"number": 3, "chain": {"x": np.arange(50.0), "totals": {"runs": 0.1}}}

_names = st.text("abc_1", min_size=1, max_size=3)
_arrays = arrays(st.sampled_from(["f8", "f4", "i8", "?"]), array_shapes(min_dims=0, min_side=0))
_leaves = st.one_of(st.none(), st.integers(), st.floats(), st.text(), _arrays)
_trees = st.dictionaries(
    _names, st.recursive(_leaves, lambda inner: st.dictionaries(_names, inner), max_leaves=6)
)


def exactly(value):
    if isinstance(value, dict):
        return {key: exactly(each) for key, each in value.items()}
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else repr(value)


@given(tree=_trees)
def test_a_tree_comes_back_bit_for_bit(tree, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "tree.h5"
    write_tree(path, FORMAT, tree)
    assert exactly(read_tree(path, FORMAT)) == exactly(tree)


def test_any_damage_is_detected(tmp_path):
    path, rng = tmp_path / "file.h5", np.random.default_rng(1)
    write_tree(path, FORMAT, TREE)
    whole = path.read_bytes()
    damaged = [b"", whole[:100], whole[:-1], whole + b"\0", bytes(len(whole))]
    for place in [*range(500, 1500, 3), *rng.integers(len(whole), size=100)]:
        damaged.append(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
    for content in damaged:
        path.write_bytes(content)
        with pytest.raises((DamagedFile, InputError), match="damaged"):
            read_tree(path, FORMAT)


def test_a_newer_version_is_refused_by_name(tmp_path):
    write_tree(tmp_path / "file.h5", Format("test", 7), TREE)
    with pytest.raises(InputError, match=r"file\.h5: it has test format version 7.*up to 1"):
        read_tree(tmp_path / "file.h5", FORMAT)


def test_a_file_is_plain_hdf5_and_objects_are_never_pickled(tmp_path):
    write_tree(tmp_path / "file.h5", FORMAT, TREE)
    with h5py.File(tmp_path / "file.h5") as file:
        assert file["chain/x"][7] == 7
    for value in (object(), np.array([object()])):
        with pytest.raises((TypeError, AttributeError)):
            write_tree(tmp_path / "other.h5", FORMAT, {"value": value})


def test_changes_are_named():
    old = {"seed": 1, "catch": {"Cod": [1.0, np.nan]}, "source": "a\nb\nc", "gone": 2}
    new = {"seed": 1, "catch": {"Cod": [1.5, np.nan]}, "source": "a\nB\nc"}
    assert list(differences(old, new)) == [
        "catch.Cod[0] was 1.0 and is now 1.5",
        "source differs from line 2 on",
        "gone was 2 and is now absent",
    ]


@pytest.fixture(params=["working", "absent", "local to each node", "kept after death"])
def file_locks(request, monkeypatch):
    """How network file systems behave."""
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock, "SILENT_SECONDS", 30.0)

    def flock(descriptor, operation):
        if request.param != "local to each node":
            raise OSError(errno.ENOLCK if request.param == "absent" else errno.EAGAIN, "no lock")

    if request.param != "working":
        monkeypatch.setattr(fcntl, "flock", flock)


def leave_record(folder, host="another-node"):
    (folder / "lock").write_text(f"{host} 4321 {time.time():.3f}")


def test_a_live_job_on_another_node_is_respected(file_locks, tmp_path):
    over = threading.Event()

    def beat():
        with (tmp_path / "lock").open("r+") as file:
            while not over.wait(0.05):
                print(f"another-node 4321 {time.time():.3f}", file=file, flush=True)
                file.seek(0)

    leave_record(tmp_path)
    threading.Thread(target=beat, daemon=True).start()
    try:
        with pytest.raises(InputError, match="process 4321 on another-node"), lock.locked(tmp_path):
            pass
    finally:
        over.set()


def test_a_dead_job_on_another_node_does_not_block(file_locks, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENT_SECONDS", 0.3)
    leave_record(tmp_path)
    with lock.locked(tmp_path) as held:
        held.check()
        assert socket.gethostname() in lock.holder(tmp_path)
    assert lock.holder(tmp_path) is None


def test_a_suspended_job_on_this_node_is_respected(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 2.0)
    monkeypatch.setattr(lock, "SILENT_SECONDS", 0.0)
    with lock.locked(tmp_path), pytest.raises(InputError, match="another job"), lock.locked(tmp_path):
        pass


def test_a_job_that_was_taken_for_dead_leaves_its_successor_alone(tmp_path):
    with lock.locked(tmp_path) as held:
        leave_record(tmp_path)
        held.beat()
        with pytest.raises(lock.LockLost):
            held.check()
    assert lock.holder(tmp_path) == "process 4321 on another-node"


def test_an_old_file_goes_through_the_upgrades_since_its_version(tmp_path):
    steps = (lambda tree: {"seen": [*tree["seen"], 2]}, lambda tree: {"seen": [*tree["seen"], 3]})
    for version, seen in ((1, [2, 3]), (2, [3]), (3, [])):
        write_tree(tmp_path / "file.h5", Format("test", version), {"seen": []})
        assert read_tree(tmp_path / "file.h5", Format("test", 3, steps)) == {"seen": seen}


@pytest.mark.parametrize("content", [None, b"", b"\0" * 128])
def test_a_locked_folder_whose_holder_cannot_be_read_is_refused(content, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENT_SECONDS", 0.2)
    with (tmp_path / "lock").open("wb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        monkeypatch.setattr(lock, "_content", lambda *arguments: content)
        with pytest.raises(InputError, match=r"name cannot be read.*delete"), lock.locked(tmp_path):
            pass


def test_a_file_system_that_shows_a_locked_file_only_to_its_holder(tmp_path, monkeypatch):
    """As SMB does."""

    def refused(path):
        raise PermissionError(errno.EACCES, "locked")

    monkeypatch.setattr(Path, "read_bytes", refused)
    with lock.locked(tmp_path) as held:
        held.check()
        assert lock.holder(tmp_path) == "a job whose name cannot be read"
        leave_record(tmp_path)
        with pytest.raises(lock.LockLost):
            held.check()


def test_what_a_power_cut_left_in_an_unlocked_file_does_not_block(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENT_SECONDS", 0.2)
    (tmp_path / "lock").write_bytes(b"\0" * 128)
    with lock.locked(tmp_path) as held:
        held.check()
