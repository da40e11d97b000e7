"""Branch and bound on intervals: a proof that a criterion's value is not too high."""
