"""The time left that a batch job's log gives."""

from types import SimpleNamespace

import pytest

from calibrate import progress


@pytest.mark.parametrize(("slow_start", "left"), [(True, "9.8 min"), (False, "19.5 min")])
def test_a_slow_start_is_left_out_of_the_pace(monkeypatch, caplog, slow_start, left):
    clock = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.seconds))
    caplog.set_level("INFO", "shoalfit")
    with progress.Progress("Sampling", 691, "iterations", slow_start=slow_start) as shown:
        # The first iteration takes 100 s, and each later one takes a second.
        for seconds, done in ((100.0, 1), (200.0, 101)):
            clock.seconds = seconds
            shown.update(done)
    assert caplog.messages[-1] == f"Sampling: 101 of 691 iterations done, about {left} left."
