#!/bin/bash
# Solves one case over as many allocations as it takes. Shortly before each ends, Slurm sends SIGUSR1: the
# run saves a checkpoint, and the job goes back into the queue. It does the same when it is preempted.
#SBATCH --job-name=scacopf
#SBATCH --nodes=2
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --output=scacopf-%j.log
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
set -euo pipefail

if (($# < 2)) || [[ -z ${SLURM_JOB_ID:-} ]]; then
    echo "usage: sbatch requeue.sbatch CASE OUT [OPTION...]" >&2
    exit 2
fi

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
case ${SCACOPF_LAUNCHER:-srun} in
    srun) launch=(srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}"
        --cpu-bind=cores --kill-on-bad-exit=1) ;;
    mpirun) launch=(mpirun -n "$SLURM_NTASKS" --bind-to core) ;;
    *) echo "error: SCACOPF_LAUNCHER must be srun or mpirun." >&2; exit 2 ;;
esac

# Slurm before 24.05 does not requeue a preempted job that exits within its grace time. A job that is no
# longer running has been cancelled, or requeued already.
is_being_preempted() (
    unset "${!SQUEUE_@}"
    squeue --noheader --jobs="$SLURM_JOB_ID" --Format=JobID:30,State:30,PreemptTime:30 |
        grep -E "^$SLURM_JOB_ID +RUNNING +[^ ]*[0-9]" >/dev/null
)

# The warning reaches the run as a file, since not every launcher passes a signal on.
out=$2
rm -f -- "$out/stop.request"
warned=false
trap 'warned=true; mkdir -p -- "$out" && touch -- "$out/stop.request" || true' USR1
# The ranks get SIGTERM from Slurm itself. The script stays until they have saved the run.
terminated=false
trap 'terminated=true' TERM

command=solve
for option in "${@:3}"; do
    if [[ $option == --loads || $option == --loads=* ]]; then command=schedule; fi
done
# By default the run would wrap up within this allocation.
"${launch[@]}" scacopf "$command" --out="$out" --resume --time-limit=inf "${@:3}" -- "$1" &
launcher=$!

# A signal ends `wait` early, so only the last one gives the launcher's status.
while kill -0 "$launcher" 2>/dev/null; do
    wait "$launcher" || true
done
wait "$launcher" && exit 0
status=$?

if $terminated || ! $warned; then
    is_being_preempted || exit "$status"
fi
if ((${SLURM_RESTART_COUNT:-0} >= ${SCACOPF_MAX_REQUEUES:-20})); then
    echo "error: unfinished after ${SLURM_RESTART_COUNT:-0} requeues. Submit the job again to go on." >&2
    exit 1
fi
echo "Requeueing job $SLURM_JOB_ID."
scontrol requeue "$SLURM_JOB_ID"
