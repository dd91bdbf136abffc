#!/usr/bin/env bash
# One fold for each array task, all filling one run folder. From an activated environment:
#   sbatch scripts/train.sbatch CORPUS RUN [key=value ...]
#SBATCH --job-name=covidnet
#SBATCH --array=0-4
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --mem=8G
#SBATCH --time=2:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

# Through srun, so that SLURM's warning reaches covidnet, which then saves and requeues the task.
srun covidnet train --config fbcqt_bilstm.yaml --data "$1" --out "$2" --fold "$SLURM_ARRAY_TASK_ID" \
  trainer.accelerator=gpu "${@:3}"
