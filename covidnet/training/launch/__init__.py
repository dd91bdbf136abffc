"""Where work runs: its threads, memory and GPUs, its processes, and how it is stopped. It knows no model."""
