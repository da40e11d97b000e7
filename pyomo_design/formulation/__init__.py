"""The Pyomo model: building it, reading it into arrays, and writing a solution back."""
