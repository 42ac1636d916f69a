"""Calibrates on Dask workers that are short SLURM jobs, and replaces each job that ends.

    python jobqueue.py JOBS RUN.toml OUT [OPTION OF shoalfit calibrate...]

Run it where it can stay alive, in an environment with shoalfit's `dask` extra and dask-jobqueue.
"""

import subprocess
import sys

from dask_jobqueue import SLURMCluster

jobs, run_file, out, *options = sys.argv[1:]

# Add your partition (queue="...") and account. Keep one process in each job: with more, Dask does not notice
# that a job has ended, and never replaces it.
with SLURMCluster(cores=1, processes=1, memory="2GB", walltime="04:00:00") as cluster:
    cluster.adapt(minimum_jobs=int(jobs), maximum_jobs=int(jobs))
    command = ["shoalfit", "calibrate", run_file, "--out", out, "--scheduler", cluster.scheduler_address]
    status = subprocess.run([*command, *options]).returncode
sys.exit(status)
