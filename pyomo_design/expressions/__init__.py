"""Expression graphs: tracing, derivatives, and evaluation on floats and on intervals."""
