"""Decides the threads, memory, GPUs and processes that work runs on, and how it stops. It knows no model."""
