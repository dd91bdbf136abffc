"""Runs as tasks: sent to SLURM through submitit, or done on this machine."""
