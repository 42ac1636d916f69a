"""`start = "model"`, when the model fails near its own values."""

import pytest
from tiny_runs import advance, assert_same_draws, pond

from calibrate.errors import Stopped
from calibrate.sampling.state import RunState

# It fails both at the prior's median of 7 and for the thin stocks from which a start is scaled up.
FRAGILE_POND = """

class FragilePond(Pond):
    def spin_up(self, static, hint):
        size = static["ln_size"]
        return np.where((size > 3.2) & (size < 6.2), np.exp(size), np.nan)
"""


def fragile_pond(folder, start):
    run_file = pond(folder, start=f'"{start}"')
    with (folder / "toy_model.py").open("a") as model:
        model.write(FRAGILE_POND)
    text = run_file.read_text().replace('"Pond"', '"FragilePond"').replace("[3, 8]", "[3, 11]")
    run_file.write_text(text.replace("runs = 20", "runs = 150"))
    return run_file


def test_history_matching_takes_over_and_resumes(tmp_path, monkeypatch, caplog):
    advance(fragile_pond(tmp_path / "asked", "history_matching"), tmp_path / "reference")
    run_file = fragile_pond(tmp_path / "case", "model")
    set_waves = RunState.set_waves

    def stop_after_one_batch(state, waves):
        set_waves(state, waves)
        raise Stopped("a test")

    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(RunState, "set_waves", stop_after_one_batch)
        advance(run_file, tmp_path / "out")
    advance(run_file, tmp_path / "out")

    assert caplog.text.count("history matching will search the priors") == 1
    assert_same_draws(tmp_path / "out", tmp_path / "reference")
