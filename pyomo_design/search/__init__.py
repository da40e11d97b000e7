"""Global minima over a region, by sampling and batched descent."""
