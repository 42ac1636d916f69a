"""Starts or finds a Dask cluster, and checks that it has this version of shoalfit."""

import json
import logging
import os
import pkgutil
from pathlib import Path

import distributed

from calibrate.errors import InputError
from calibrate.workers.code_version import CODE_VERSION
from calibrate.workers.main_script import hidden

# Asked for through the standard library, which a process without shoalfit can still run.
_VERSION_NAME = "calibrate.workers.code_version:CODE_VERSION"


def local_cluster(workers: int) -> distributed.LocalCluster:
    """One thread for each worker process, and reachable from this machine only."""
    with hidden():
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            security=distributed.Security(),  # reads distributed.comm.tls from Dask's configuration
            silence_logs=logging.CRITICAL,
            memory_limit=None,
        )


def connect(scheduler: str) -> distributed.Client:
    """A client of the scheduler at that address, or at the one in that scheduler file."""
    is_file = os.path.isfile(scheduler)  # noqa: PTH113 (never raises)
    fix = "Give a running scheduler's address, such as tcp://HOST:8786, or the file that it wrote"
    if not is_file and ":" not in scheduler:
        raise InputError("--scheduler", None, f"there is no file {scheduler}", fix)
    try:
        address = json.loads(Path(scheduler).read_bytes())["address"] if is_file else scheduler
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(scheduler, None, "it is not a Dask scheduler file", fix) from error
    try:
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        if str(address).startswith("tls"):
            fix += "; and check distributed.comm.tls in Dask's configuration"
        raise InputError("--scheduler", None, f"cannot connect to {address} ({error})", fix) from error


def check_scheduler(client: distributed.Client) -> None:
    """The scheduler unpickles what it passes on, so it needs shoalfit too."""
    try:
        client.run_on_scheduler(pkgutil.resolve_name, _VERSION_NAME)
    except (ImportError, AttributeError) as error:
        raise other_version("the Dask scheduler", error) from None


def check_workers(client: distributed.Client) -> None:
    """Raise an InputError if a worker has other code, which could give other results."""
    answers = client.run(pkgutil.resolve_name, _VERSION_NAME, on_error="return")
    for address, answer in answers.items():
        # Any other error is from a worker that is dying.
        if isinstance(answer, str | ImportError | AttributeError) and answer != CODE_VERSION:
            raise other_version(f"the Dask worker at {address}", answer)


def other_version(process: str, found: str | Exception, ours: str = CODE_VERSION) -> InputError:
    """`found` is that process's version, or its error when asked for it."""
    has = f"shoalfit {found}" if isinstance(found, str) else f"no shoalfit, or an older one ({found})"
    fix = "Start the scheduler and the workers from an environment with the same shoalfit as this command"
    return InputError("--scheduler", None, f"{process} has {has}, and this is {ours}", fix)
