"""Calibrates on MPI ranks, and prints the vector widths of those that ran the model."""

import sys
from pathlib import Path

from tiny_runs import advance

from calibrate.workers import open_workers
from calibrate.workers.options import WorkerOptions
from spectrum.kernels.simd import LANES


def width(context, item):
    return LANES


def main(run_file, out, iterations):
    with open_workers(WorkerOptions()) as workers:
        pool = workers._pool
        share, submit, dispatched = pool.share, pool.submit, set()

        def share_and_wait(context):
            """So that rank 0 cannot finish the run alone."""
            share(context)
            while len(set(workers.imap(width, range(4)))) < 2:
                pass

        def submit_and_look(ticket, task):
            submit(ticket, task)
            dispatched.update(function for function, _ in pool._sent[1].values())

        pool.share, pool.submit = share_and_wait, submit_and_look
        advance(Path(run_file), Path(out), int(iterations), workers=workers)
    print(f"Rank 0 has {LANES} lanes, and rank 1 ran {len(dispatched - {width})} kinds of task.")


if __name__ == "__main__":
    main(*sys.argv[1:])
