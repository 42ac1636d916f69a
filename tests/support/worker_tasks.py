"""A small program that uses the workers as a command does."""

import json
import os
import signal
import sys
import time

from calibrate.errors import ShoalfitError
from calibrate.workers import open_workers
from calibrate.workers.options import Backend, WorkerOptions
from calibrate.workers.stopping import own_the_process


def doubled(number):
    return 2 * number


def scaled(context, item):
    time.sleep(0.01 * (item % 3))
    return context * item, os.getpid(), bytes(100_000)  # too long for MPI to send in one piece


def fail_elsewhere(context, coordinator):
    if os.getpid() != coordinator:
        raise ZeroDivisionError("the net tore")
    time.sleep(0.05)


def exit_elsewhere(context, coordinator):
    if os.getpid() != coordinator:
        sys.exit("the net tore")
    time.sleep(0.05)


def fail_here(context, coordinator):
    if os.getpid() == coordinator:
        raise ZeroDivisionError("the net tore")
    time.sleep(600)


def die_elsewhere(context, coordinator):
    if os.getpid() != coordinator:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.05)


def doze(context, coordinator):
    if os.getpid() == coordinator:
        time.sleep(0.05)
    else:
        print("dozing", os.getpid(), flush=True)
        time.sleep(600)


def main(backend, count, action):
    import worker_tasks

    with open_workers(WorkerOptions(Backend(backend), int(count))) as workers:
        workers.share(10)
        if action == "map":
            seen = set()
            for _ in range(400):  # until every worker has started and taken part
                values, pids, _ = zip(*workers.imap(worker_tasks.scaled, range(30)), strict=True)
                seen.update(pids)
                if len(seen) >= workers.size:
                    break
            print(json.dumps({"values": values, "processes": len(seen)}))
        elif action == "die_elsewhere":
            while workers.size > 1:
                print(len(list(workers.imap(worker_tasks.die_elsewhere, [os.getpid()] * 7))))
        else:
            list(workers.imap_unordered(getattr(worker_tasks, action), [os.getpid()] * 5000))


if __name__ == "__main__":
    own_the_process()
    try:
        main(*sys.argv[1:])
    except ShoalfitError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
