"""A response that a square system of equations in a Pyomo model defines."""
