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

# The MPICH of shoalfit's `mpich` extra needs srun --mpi=pmi2, which is not SLURM's default.
tools=$(dirname "$(readlink -f "$(command -v shoalfit)")")
if [[ -e $tools/mpichversion && -z ${MPI4PY_LIBMPI:-} ]]; then
    export SLURM_MPI_TYPE=pmi2
fi

# shoalfit makes this file when it stops with a checkpoint. Its exit status says so too (75), but srun reports
# 137 instead if a busy rank had to be killed.
export SHOALFIT_STOP_FILE=$2/stopped-$SLURM_JOB_ID
rm -f "$SHOALFIT_STOP_FILE"

warned=false cancelled=false step=
trap 'warned=true; kill -USR1 "$step"' USR1
trap 'cancelled=true' TERM # scancel or pre-emption, after which SLURM decides what happens

srun --kill-on-bad-exit=1 shoalfit calibrate "$1" --out "$2" "${@:3}" &
step=$!
# A trapped signal ends a wait early.
while kill -0 "$step" 2>/dev/null; do wait "$step"; done
wait "$step"
status=$?

if [[ -e $SHOALFIT_STOP_FILE ]]; then
    rm -f "$SHOALFIT_STOP_FILE"
    status=75
fi

# The warning itself kills ranks that are still starting, and the last checkpoint is then good too.
if ! $cancelled && { ((status == 75)) || { $warned && ((status > 128)); }; }; then
    if ((${SLURM_RESTART_COUNT:-0} < ${MOST_REQUEUES:-100})); then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "Not finished after ${SLURM_RESTART_COUNT:-0} requeues. Submit the job again to go on." >&2
fi
exit "$status"
