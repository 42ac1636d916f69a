#!/bin/bash
# Calibrates on MPI ranks in a container, and requeues itself until the chains are complete.
#
#     sbatch apptainer.sbatch IMAGE.sif RUN.toml OUT [OPTION OF shoalfit calibrate...]
#
#SBATCH --job-name=shoalfit
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=24:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
: "${3:?usage: sbatch apptainer.sbatch IMAGE.sif RUN.toml OUT [OPTION...]}"

# The image has MPICH, which needs --mpi=pmi2 and the variables that srun sets: do not add --cleanenv.
# Name any folder outside your home and the current one in APPTAINER_BIND.

# Without setuid, Apptainer gives each rank its own user namespace, and ranks cannot read each other's memory.
# These make MPICH pass long messages through shared memory instead.
export MPIR_CVAR_CH4_CMA_ENABLE=0 UCX_POSIX_USE_PROC_LINK=n

# shoalfit makes this file when it stops with a checkpoint. Its exit status says so too (75), but srun reports
# 137 instead if a busy rank had to be killed.
export SHOALFIT_STOP_FILE=$3/stopped-$SLURM_JOB_ID
rm -f "$SHOALFIT_STOP_FILE"

warned=false cancelled=false step=
trap 'warned=true; kill -USR1 "$step"' USR1
trap 'cancelled=true' TERM # scancel or pre-emption, after which SLURM decides what happens

srun --mpi=pmi2 --kill-on-bad-exit=1 apptainer exec "$1" shoalfit calibrate "$2" --out "$3" "${@:4}" &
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
