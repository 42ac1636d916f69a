#!/bin/bash
# Calibrates on MPI ranks, and requeues itself until the chains are complete.
#
#     sbatch plain.sbatch RUN.toml OUT [OPTION OF shoalfit calibrate...]
#
#SBATCH --job-name=shoalfit
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
: "${2:?usage: sbatch plain.sbatch RUN.toml OUT [OPTION...]}"

# Load your MPI module and activate the environment with shoalfit here, or before sbatch.

warned=false cancelled=false step=
trap 'warned=true; kill -USR1 "$step"' USR1
trap 'cancelled=true' TERM # scancel or pre-emption, after which SLURM decides what happens

srun --kill-on-bad-exit=1 shoalfit calibrate "$1" --out "$2" "${@:3}" &
step=$!
# A trapped signal ends a wait early.
while kill -0 "$step" 2>/dev/null; do wait "$step"; done
wait "$step"
status=$?

# 75 is a stop with a checkpoint. After the warning, srun may report a rank that it killed instead.
if ! $cancelled && { ((status == 75)) || { $warned && ((status > 128)); }; }; then
    if ((${SLURM_RESTART_COUNT:-0} < ${MOST_REQUEUES:-100})); then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "Not finished after ${SLURM_RESTART_COUNT:-0} requeues. Submit the job again to go on." >&2
fi
exit "$status"
