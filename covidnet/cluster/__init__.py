"""Cuts runs into tasks, and sends them to SLURM through submitit or does them on this machine."""
