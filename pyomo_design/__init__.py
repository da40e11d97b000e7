"""Optimal experimental design for nonlinear models, as a modelling layer over Pyomo."""

from . import plots, plugin  # noqa: F401  The second registers itself with Pyomo.
from .analysis.curvature import Curvature, curvature
from .analysis.equivalence import Equivalence, directional_derivative, equivalence
from .analysis.estimation import Simulation, estimate_radius, simulate
from .analysis.evaluation import compare, evaluate
from .analysis.screening import Screening, screen
from .criteria.classical.criteria import AOptimal, COptimal, DOptimal, EOptimal, GOptimal, IOptimal
from .criteria.criterion import Criterion
from .criteria.extended.criteria import ExtendedC, ExtendedE, ExtendedG
from .criteria.extended.discrimination import TOptimal
from .design import Design
from .driver.open_loop import add_cuts
from .driver.solve import optimize, solve
from .errors import DesignError, InfeasibleError, InputError, SolverError
from .formulation.block import CriterionBlock, add_criterion
from .formulation.model import build_model
from .formulation.sums import weighted_sum
from .priors import Prior
from .regions import Ball, Box, FiniteSet, grid
from .regression import Regression
from .results import Evaluation, Iteration, Result, Status
from .solvers.registry import available_solvers
from .storage.documents import load, save
from .tables.files import read_table

__all__ = [
    "AOptimal",
    "Ball",
    "Box",
    "COptimal",
    "Criterion",
    "CriterionBlock",
    "Curvature",
    "DOptimal",
    "Design",
    "DesignError",
    "EOptimal",
    "Equivalence",
    "Evaluation",
    "ExtendedC",
    "ExtendedE",
    "ExtendedG",
    "FiniteSet",
    "GOptimal",
    "IOptimal",
    "InfeasibleError",
    "InputError",
    "Iteration",
    "Prior",
    "Regression",
    "Result",
    "Screening",
    "Simulation",
    "SolverError",
    "Status",
    "TOptimal",
    "add_criterion",
    "add_cuts",
    "available_solvers",
    "build_model",
    "compare",
    "curvature",
    "directional_derivative",
    "equivalence",
    "estimate_radius",
    "evaluate",
    "grid",
    "load",
    "optimize",
    "plots",
    "read_table",
    "save",
    "screen",
    "simulate",
    "solve",
    "weighted_sum",
]
