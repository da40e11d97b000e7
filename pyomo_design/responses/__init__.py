"""A response on batches of points and parameter values: traced, black box or ODE."""
