"""The criteria that depend on the information matrix alone."""
