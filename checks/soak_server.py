"""Starts the serial jobs of checks/soak.py by forking, so that none pays for imports, kernels or tables.

The arguments are those of a first `shoalfit` command, which runs in this process. After that, each line of
standard input asks for one job. The answers are its process id and then its exit status.
"""

import functools
import gc
import json
import os
import re
import signal
import sys
import traceback

from calibrate.store import draw_files
from shoalfit.calibration import reading
from shoalfit.cli.main import main

MOST_SMALL_FILES = 4  # in place of 32, so that a short run has many merges
_MERGED = re.compile(r"draws-\d+-\d+\.h5")


def run_command(arguments: list[str]) -> int:
    sys.argv = ["shoalfit", *arguments]
    try:
        main()
    except SystemExit as ending:
        return int(ending.code or 0)
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def die_at_change(count: int, from_a_merge: bool) -> None:
    """Send this process SIGKILL just before it renames or deletes a file for the count-th time."""
    is_counting = not from_a_merge

    def watch(event: str, details: tuple[object, ...]) -> None:
        nonlocal count, is_counting
        if event in ("os.rename", "os.remove"):
            is_counting = is_counting or (event == "os.rename" and bool(_MERGED.search(str(details[0]))))
            count -= is_counting
            if count == 0:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


def run_job(arguments: list[str], log: str, death: tuple[int, bool] | None) -> None:
    descriptor = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    os.dup2(descriptor, sys.stdout.fileno())
    os.dup2(descriptor, sys.stderr.fileno())
    if death:
        die_at_change(*death)
    os._exit(run_command(arguments))


def serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "w", buffering=1)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    reading.read_run = functools.cache(reading.read_run)  # every job has the same run file
    print(run_command(sys.argv[1:]), file=answers)
    draw_files.MOST_SMALL_FILES = MOST_SMALL_FILES
    gc.freeze()
    for line in sys.stdin:
        if (job := os.fork()) == 0:
            run_job(**json.loads(line))
        print(job, file=answers)
        print(os.waitstatus_to_exitcode(os.waitpid(job, 0)[1]), file=answers)


if __name__ == "__main__":
    serve()
