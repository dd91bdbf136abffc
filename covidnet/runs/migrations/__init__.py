"""Turns what earlier releases stored into today's format. This happens in memory, as a run is opened.

No code outside this folder asks how old a run is. Where a run lacks a fact for good, its record says so.
"""
