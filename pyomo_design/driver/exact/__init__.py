"""Whole runs and binaries: local search and branching."""
