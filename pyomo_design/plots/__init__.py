"""Pictures of designs and results. Each function draws on `ax`, or on a new figure, and returns it.

They need matplotlib, which is imported only when one is called.
"""

from .designs import convergence, design, equivalence
from .worst_cases import region, rivals

__all__ = ["convergence", "design", "equivalence", "region", "rivals"]
