#!/bin/bash
# The driver of a run, as a job. Its arguments are those of mortgrid:
#
#     sbatch deploy/slurm/mortgrid.sbatch run deploy/slurm/world.toml --out world.zarr
#
# mortgrid must be on the PATH. The config's [cluster] table submits the workers as further jobs.
# Without that table, add --cpus-per-task to have them all in this one.
#
#SBATCH --job-name=mortgrid
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --output=mortgrid-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
set -u

# Two minutes before the time limit, go back into the queue. There, as after pre-emption, the
# same command resumes.
trap 'scontrol requeue "$SLURM_JOB_ID"' USR1
# Stay until mortgrid has cancelled its workers and unlocked the store.
trap 'kill -TERM "$driver" 2> /dev/null' TERM

mortgrid "$@" &
driver=$!
while kill -0 "$driver" 2> /dev/null; do
    wait "$driver"
done
wait "$driver"
