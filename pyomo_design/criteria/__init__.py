"""The criteria. Given weights, each gives its value and the cuts that bound it."""
