"""Whole runs and binaries: a local search for designs, and branching for bounds.

Their *work* is counted from the sizes of what they compute, so that a run is repeatable. Its unit
is about a second on one core.
"""
