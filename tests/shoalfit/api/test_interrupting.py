"""Ctrl-C in a Python call saves the work, raises, and changes nothing in the process."""

import os
import signal
import threading

import pytest
import threadpoolctl
from tiny_runs import assert_same_draws, iterations_saved, pond, wait_until

import shoalfit


def test_ctrl_c_saves_and_leaves_the_process_as_it_was(tmp_path):
    run_file, out = pond(tmp_path, checkpoint_seconds=0.05), tmp_path / "out"

    def press_ctrl_c():
        wait_until(lambda: out.exists() and iterations_saved(out) >= 1, seconds=120)
        os.kill(os.getpid(), signal.SIGINT)

    def process_state():
        handlers = [signal.getsignal(number) for number in signal.valid_signals()]
        return handlers, threadpoolctl.threadpool_info(), dict(os.environ)

    with threadpoolctl.threadpool_limits(2):
        before = process_state()
        threading.Thread(target=press_ctrl_c, daemon=True).start()
        with pytest.raises(KeyboardInterrupt) as raised:
            shoalfit.calibrate(run_file, out=out, iterations=10**6, backend="serial", max_time=150)
        assert isinstance(raised.value, shoalfit.Stopped)
        assert process_state() == before

    assert not shoalfit.open(out).finished
    iterations = iterations_saved(out) + 20
    assert shoalfit.calibrate(run_file, out=out, iterations=iterations, backend="serial").finished
    shoalfit.calibrate(run_file, out=tmp_path / "unbroken", iterations=iterations, backend="serial")
    assert_same_draws(out, tmp_path / "unbroken")
