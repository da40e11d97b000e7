"""The criteria that guard a whole region of parameter values."""
