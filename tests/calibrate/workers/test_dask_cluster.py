"""A real Dask cluster on loopback, with TLS required, whose workers come and go."""

import contextlib
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import dask
import distributed  # noqa: F401 (its defaults must be there before a test sets and resets any)
import psutil
import pytest
from tiny_runs import SHOALFIT, TOOLS, advance, assert_same_draws, ended, iterations_saved, pond, started
from tiny_runs import wait_until as until

import calibrate
from calibrate.errors import InputError, Stopped
from calibrate.results.stored_run import StoredRun
from calibrate.workers import open_workers
from calibrate.workers.options import Backend, WorkerOptions

ON_LOOPBACK = (
    "--host",
    "127.0.0.1",
    "--protocol",
    "tls",
    "--no-dashboard",
    "--dashboard-address",
    "127.0.0.1:0",
)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    """Dask's settings for a self-signed certificate."""
    key, certificate = (str(tmp_path_factory.mktemp("tls") / name) for name in ("key.pem", "certificate.pem"))
    options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=localhost"
    subprocess.run(["openssl", *options.split(), "-keyout", key, "-out", certificate], check=True)
    settings = {"require-encryption": True, "tls.ca-file": certificate}
    for role in ("scheduler", "worker", "client"):
        settings |= {f"tls.{role}.key": key, f"tls.{role}.cert": certificate}
    return {f"distributed.comm.{name}": value for name, value in settings.items()}


def test_workers_join_leave_and_die_and_the_draws_are_the_serial_ones(tls, tmp_path):
    run_file, out = pond(tmp_path / "case", burn_in=4, checkpoint_seconds=0.2), tmp_path / "out"
    signals, address = tmp_path / "signals", tmp_path / "scheduler.json"
    signals.mkdir()
    settings = {
        f"DASK_{key.upper().replace('.', '__').replace('-', '_')}": value for key, value in tls.items()
    }
    settings |= {"TOY_SIGNALS": signals, "DASK_TEMPORARY_DIRECTORY": tmp_path}

    with contextlib.ExitStack() as stack:

        def start(*command):
            return stack.enter_context(started(*command, **settings))

        def join():
            options = "--scheduler-file", address, "--nthreads", 1, "--no-nanny"
            return start(sys.executable, TOOLS / "dask", "worker", *options, *ON_LOOPBACK)

        def goes_on():
            saved = iterations_saved(out)
            until(lambda: iterations_saved(out) > saved + 1, job)

        scheduler = start(TOOLS / "dask", "scheduler", "--scheduler-file", address, "--port", 0, *ON_LOOPBACK)
        until(lambda: address.exists() and "tls://127.0.0.1" in address.read_text(), scheduler)
        job = start(
            SHOALFIT, "calibrate", run_file, "--out", out, "--scheduler", address, "--iterations", 10**6
        )
        assert "no workers" in job.stdout.readline()
        workers = [join(), join()]
        until(lambda: all((signals / f"ran-{worker.pid}").exists() for worker in workers), job)
        goes_on()
        workers[0].kill()
        goes_on()
        workers[1].terminate()
        workers.append(join())
        until((signals / f"ran-{workers[2].pid}").exists, job)
        goes_on()
        scheduler.kill()
        job.send_signal(signal.SIGTERM)
        job.communicate(timeout=10)
        assert job.returncode in (1, 75)  # whichever it noticed first

    assert [(signals / f"received-{worker.pid}").read_text() for worker in workers] == ["."] * 3
    advance(run_file, tmp_path / "serial", min(StoredRun(out).completed))
    assert_same_draws(out, tmp_path / "serial")


def test_a_local_cluster_stays_on_loopback_and_honours_tls(tls):
    with dask.config.set(tls), open_workers(WorkerOptions(Backend.dask, 1)) as workers:
        workers.share(2)
        assert list(workers.imap(pow, range(4))) == [1, 2, 4, 8]
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [each for process in family for each in process.net_connections("tcp")]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
        assert workers._pool._client.scheduler.address.startswith("tls://")


def test_a_scheduler_that_dies_ends_the_job_with_advice(tmp_path):
    address = tmp_path / "scheduler.json"
    options = [each for each in ON_LOOPBACK if each not in ("--protocol", "tls")]
    with started(
        TOOLS / "dask", "scheduler", "--scheduler-file", address, "--port", 0, *options
    ) as scheduler:
        until(lambda: address.exists() and "address" in address.read_text(), scheduler)
        command = SHOALFIT, "calibrate", pond(tmp_path), "--out", tmp_path / "out", "--scheduler", address
        with started(*command, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="5s") as job:
            until((tmp_path / "out" / "checkpoints").exists, job)
            scheduler.kill()
            assert "scheduler has gone" in ended(job, 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "there is no file"), ("", "not a Dask scheduler file"), ("[1]", "not a Dask scheduler file")],
)
def test_unusable_scheduler_files(content, message, tmp_path):
    if content is not None:
        (tmp_path / "file").write_text(content)
    with (
        pytest.raises(InputError, match=message),
        open_workers(WorkerOptions(scheduler=str(tmp_path / "file"))),
    ):
        pass


@pytest.fixture
def start_cluster(tmp_path):
    """Starts a scheduler or a worker, with `other` code on its path if that is given."""
    address = tmp_path / "scheduler.json"
    options = [
        "--scheduler-file",
        address,
        *(each for each in ON_LOOPBACK if each not in ("--protocol", "tls")),
    ]

    def start(role, other=None):
        environment = {"DASK_TEMPORARY_DIRECTORY": tmp_path}
        if other is not None:
            folder = tmp_path / role / "calibrate"
            if other:
                shutil.copytree(Path(calibrate.__file__).parent, folder)
            folder.mkdir(parents=True, exist_ok=True)
            with (folder / "__init__.py").open("a") as file:
                file.write(other)
            environment["PYTHONPATH"] = folder.parent
        own = ["--port", 0] if role == "scheduler" else ["--nthreads", 1, "--no-nanny"]
        process = stack.enter_context(started(TOOLS / "dask", role, *options, *own, **environment))
        until(lambda: address.exists() and "address" in address.read_text(), process)
        return WorkerOptions(scheduler=address)

    with contextlib.ExitStack() as stack:
        yield start


def test_a_scheduler_without_shoalfit_is_named(start_cluster):
    with (
        pytest.raises(InputError, match="the Dask scheduler has no shoalfit"),
        open_workers(start_cluster("scheduler", other="")) as workers,
    ):
        workers.share(2)


def test_the_wait_for_workers_ends_and_one_with_other_code_is_named(start_cluster, monkeypatch):
    options = start_cluster("scheduler")
    with monkeypatch.context() as patch:
        patch.setenv("SHOALFIT_DASK_WAIT", "0.3")
        with pytest.raises(Stopped, match="has had no workers"), open_workers(options) as workers:
            list(workers.imap(pow, range(4)))
    refusal = r"the Dask worker at tcp://127.* has shoalfit \S+ \(code \w+\), and this is"
    with pytest.raises(InputError, match=refusal), open_workers(options) as workers:
        workers.share(2)
        start_cluster("worker", other="# a later release")
        list(workers.imap(pow, range(4)))
    with pytest.raises(InputError, match=refusal), open_workers(options) as workers:
        workers.share(2)  # now that it is there from the start
