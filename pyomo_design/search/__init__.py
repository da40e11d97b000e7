"""Global minima over a region: sampling, batched descent and the interval proof."""
