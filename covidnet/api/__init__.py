"""The public functions, a file each. They only orchestrate."""
