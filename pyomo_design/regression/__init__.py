"""The regression model, and its evaluation on arrays."""
