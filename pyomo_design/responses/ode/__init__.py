"""A response that an initial-value problem defines."""
