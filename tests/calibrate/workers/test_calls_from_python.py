"""A call from a script, a thread or a notebook never ends the process, and leaves it as it was."""

import os
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from jupyter_client.manager import start_new_kernel
from tiny_runs import SUPPORT, advance, ended, iterations_saved, launcher, pond, started, wait_until

from calibrate.errors import Stopped
from calibrate.workers import open_workers, stopping
from calibrate.workers.options import WorkerOptions
from calibrate.workers.stopping import STOP_SIGNALS

ENDLESS = 10**7


def handlers():
    wakeup = signal.set_wakeup_fd(-1)
    signal.set_wakeup_fd(wakeup)
    return [wakeup, *map(signal.getsignal, (*STOP_SIGNALS, signal.SIGALRM))]


@pytest.mark.parametrize(
    ("number", "caught_as"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, Stopped)]
)
def test_a_signal_saves_and_raises_every_time(number, caught_as, tmp_path):
    run_file = pond(tmp_path / "case", checkpoint_seconds=1e6)
    before = handlers()
    saved = [0]
    for _ in range(2):
        with pytest.raises(caught_as) as caught, open_workers(WorkerOptions("serial")) as workers:
            collect = workers._pool.collect
            tasks = iter(range(400, -1, -1))
            workers._pool.collect = lambda collect=collect, tasks=tasks: (
                collect() if next(tasks, 1) else signal.raise_signal(number) or []
            )
            advance(run_file, tmp_path / "out", ENDLESS, workers=workers)
        assert isinstance(caught.value, Stopped)
        assert handlers() == before
        saved.append(iterations_saved(tmp_path / "out"))
    assert saved[0] < saved[1] < saved[2]


def test_ctrl_c_after_the_last_task_is_not_swallowed():
    with pytest.raises(KeyboardInterrupt), open_workers(WorkerOptions("serial")):
        signal.raise_signal(signal.SIGINT)


def test_the_time_limit_interrupts_a_task():
    with pytest.raises(Stopped, match="--max-time") as caught:  # noqa: SIM117
        with open_workers(WorkerOptions("serial", max_time=0.1)) as workers:
            list(workers.imap(lambda context, seconds: time.sleep(seconds), [600]))
    assert not isinstance(caught.value, KeyboardInterrupt)


def test_another_thread_has_workers_and_a_time_limit(tmp_path):
    run_file = pond(tmp_path / "case", checkpoint_seconds=1e6)
    advance(run_file, tmp_path / "out", 1)
    options = WorkerOptions("processes", 2, max_time=3)
    with ThreadPoolExecutor() as threads, pytest.raises(Stopped, match="--max-time"):
        threads.submit(advance, run_file, tmp_path / "out", ENDLESS, options).result()
    assert iterations_saved(tmp_path / "out") > 1


def test_work_that_does_not_heed_a_stop_is_saved_and_waited_for(monkeypatch):
    monkeypatch.setattr(stopping, "_PATIENCE_SECONDS", 0.05)
    saves = []

    def stuck():
        with open_workers(WorkerOptions("serial", max_time=0.5)) as workers:
            stop = workers.stop
            with stop.rescuing(lambda: saves.append("saved")), stop.interruptible():
                wait_until(lambda: saves)
            stop.check()

    with ThreadPoolExecutor() as threads, pytest.raises(Stopped):
        threads.submit(stuck).result()
    assert saves == ["saved"]


SCRIPT = """
import os
from calibrate.options import WorkerOptions
from calibrate.workers import open_workers
from worker_tasks import scaled

def own_task(context, item):
    return scaled(context, item)

def call(task):
    with open_workers(WorkerOptions({backend!r}, 2)) as workers:
        workers.share(10)
        seen = set()
        while len(seen) < 2:
            seen.update(pid for _, pid, _ in workers.imap(task, range(6)))
    print("called", flush=True)
"""


@pytest.mark.parametrize(
    ("backend", "ending", "calls"),
    [
        ("processes", "call(scaled)", 1),
        ("dask", "call(scaled)", 1),
        ("mpi", "call(scaled); call(own_task)", 2),
        ("processes", "if __name__ == '__main__': call(own_task)", 1),
    ],
)
def test_a_script_needs_a_guard_only_for_tasks_of_its_own(backend, ending, calls, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT.format(backend=backend) + ending)
    start = launcher("mpich", 2) if backend == "mpi" else []
    with started(*start, sys.executable, tmp_path / "script.py") as process:
        assert ended(process, 0).split() == ["called"] * calls


def test_a_notebook_is_interrupted_and_can_be_interrupted_again(tmp_path):
    run_file = pond(tmp_path / "case", checkpoint_seconds=0.1)
    out = tmp_path / "out"
    calibrating = f"""
import sys; sys.path.append({str(SUPPORT)!r})
from tiny_runs import Path, WorkerOptions, advance
advance(Path({str(run_file)!r}), Path({str(out)!r}), {ENDLESS}, WorkerOptions(workers=2))
"""
    sleeping = f"import time; Path({str(tmp_path / 'asleep')!r}).touch(); time.sleep(600)"
    cells = [
        (calibrating, lambda: iterations_saved(out), "Interrupted"),
        (sleeping, (tmp_path / "asleep").exists, "KeyboardInterrupt"),
    ]
    path = f"{os.path.dirname(sys.executable)}{os.pathsep}{os.environ['PATH']}"  # noqa: PTH120
    kernel, client = start_new_kernel(startup_timeout=300, env=os.environ | {"PATH": path})
    try:
        for code, has_begun, error in cells:
            request = client.execute(code, stop_on_error=False)
            wait_until(has_begun)
            kernel.interrupt_kernel()
            while (reply := client.get_shell_msg(timeout=60))["parent_header"]["msg_id"] != request:
                pass
            assert reply["content"]["ename"] == error
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
