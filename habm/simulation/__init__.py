"""Simulation: runs a lowered model in the kernel, and gives its results."""
