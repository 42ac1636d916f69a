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

warned=false cancelled=false step=
trap 'warned=true; kill -USR1 "$step"' USR1
trap 'cancelled=true' TERM # scancel or pre-emption, after which SLURM decides what happens

srun --mpi=pmi2 --kill-on-bad-exit=1 apptainer exec "$1" shoalfit calibrate "$2" --out "$3" "${@:4}" &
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
