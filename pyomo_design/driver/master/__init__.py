"""The LP: working set, cut pool, scaling and bound."""
