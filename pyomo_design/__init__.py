"""Optimal experimental design for nonlinear models, as a modelling layer over Pyomo."""

from .analysis.evaluation import compare, evaluate
from .criteria.classical import AOptimal, COptimal, DOptimal, EOptimal, GOptimal, IOptimal
from .criteria.criterion import Criterion
from .criteria.extended import ExtendedC, ExtendedE, ExtendedG
from .design import Design
from .driver.solve import optimize, solve
from .errors import DesignError, InfeasibleError, InputError, SolverError
from .formulation.model import add_criterion, build_model, weighted_sum
from .priors import Prior
from .regions import Ball, Box, FiniteSet, grid
from .regression.regression import Regression
from .results import Evaluation, Iteration, Result, Status
from .solvers.registry import available_solvers
