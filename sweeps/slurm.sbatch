#!/bin/bash
# Usage, with adaq's environment active:
#     sbatch slurm.sbatch SWEEP [options of adaq run]
#     sbatch slurm.sbatch tune SWEEP [options]
#     sbatch slurm.sbatch reproduce [options]
# If the job is cancelled or runs out of time, submit it again: it goes on where it stopped.
#SBATCH --job-name=adaq
#SBATCH --nodes=4
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=24:00:00
#SBATCH --no-kill
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:TERM@60

if [[ ! $1 =~ ^(run|tune|reproduce)$ || -f $1 ]]; then
    set -- run "$@"
fi

# `adaq slurm` makes a Ray cluster of the job's nodes, runs the command that follows, and cleans up.
exec adaq slurm -- adaq "$@"
