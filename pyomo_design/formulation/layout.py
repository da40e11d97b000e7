"""The weight columns of a problem: which variables they are, and what each puts on each table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..arrays import Array
from ..errors import InputError
from ..points import Measure, Points
from ..regression import possible
from .allocation import Allocation
from .linear import Form, columns_of
from .problem import Columns, Point
from .state import Attached, Weighting, candidates_of, own_variable, weighting_of, weights_of
from .weights import WeightForms, weight_forms


@dataclass(frozen=True, eq=False)
class Study:
    """One set of weights on one table: amounts = constants + matrix·(the weight columns).

    Without a `matrix`, the columns are the amounts. `name` is that of its first criterion.
    """

    name: str
    home: Any
    table: pd.DataFrame | None  # None on a continuous space
    matrix: sparse.csc_array | None
    constants: Array

    @property
    def weighting(self) -> Weighting:
        return weighting_of(self.home)

    def amounts(self, point: Point, size: int) -> Array:
        """The amount at each candidate, in a problem with `size` weights."""
        weights = np.bincount(point.index, point.weights, size)
        return weights if self.matrix is None else self.matrix @ weights + self.constants


class Link(NamedTuple):
    """A weight such as 1 − y, which falls as a variable rises, gets a `column` equal to `form`."""

    name: str
    column: int
    form: Form


class Layout:
    """`variables` are those of the user's that are weight columns, at their `positions`.

    The other columns are members of a lazy `w` that were never made, and those of the `links`.
    """

    def __init__(self, criteria: Sequence[Attached]) -> None:
        self.size = 0
        self.variables: list[Any] = []
        self.positions: list[int] = []
        self.links: list[Link] = []
        self._criteria = criteria
        self._place: dict[int, int] = {}  # by the id of a variable
        self._ts = {id(each.block.t) for each in criteria}
        self._bounds: list[Columns] = []
        firsts = {id(each.home): each for each in reversed(criteria)}
        studies = [self._study(each) for each in criteria if firsts[id(each.home)] is each]
        if not self.size:  # The driver needs a column, even if all the weights are numbers.
            self._append(Columns(*np.zeros((3, 1))))
        self.columns = Columns(*map(np.concatenate, zip(*self._bounds, strict=True)))
        self.studies, shared = self._widened(studies)
        self.points = shared or self._likeness()

    def allocation(self, attached: Attached) -> Allocation:
        """How the columns become the amounts that a criterion is applied to."""
        study, weighting = self.study_of(attached), attached.weighting
        share, fixed = weighting.earlier()
        if len(rows := np.flatnonzero(study.constants)):
            points, amounts = weighting.points.take(rows), study.constants[rows]
            if fixed is not None:
                points, amounts = points.join(fixed.points), np.append(amounts, fixed.weights)
            fixed = Measure(points, amounts)
        return Allocation(weighting.points, study.matrix, share, fixed)

    def study_of(self, attached: Attached) -> Study:
        return next(study for study in self.studies if study.home is attached.home)

    def ruled_out(self) -> tuple[Array, int]:
        """The columns that reach a run which a model rules out, and the count of such runs."""
        columns, count = np.zeros(self.size, dtype=bool), 0
        for study in self.studies:
            if study.table is None:
                continue
            points, rows = study.weighting.points, np.zeros(len(study.table), dtype=bool)
            for each in self._criteria:
                if each.home is study.home:
                    mask = possible(each.criterion.regression, points)
                    rows |= False if mask is None else ~mask
            if len(forced := study.table.index[rows & (study.constants > 0)]):
                raise InputError(
                    f"The model of {study.name!r} rules out the run {forced.tolist()[0]!r}, but "
                    "its weight is always positive. Drop that row."
                )
            columns |= rows if study.matrix is None else rows @ study.matrix > 0
            count += int(rows.sum())
        return np.flatnonzero(columns), count

    def _study(self, first: Attached) -> Study:
        home, weighting = first.home, first.weighting
        table = None if weighting.labels is None else candidates_of(home)
        size = weighting.points.size
        if weighting.lazy:
            matrix, constants = self._on_demand(home, weighting), np.zeros(size)
        elif weighting.given is None:
            members = weights_of(home)
            forms = WeightForms(members, columns_of(members), None, np.zeros(size))
            matrix, constants = self._direct(forms), forms.constants
        else:
            assert table is not None
            labels = table.index.tolist()
            matrix, constants = self._given(weight_forms(weighting.given, labels), first, labels)
        return Study(first.name, home, table, matrix, constants)

    def _on_demand(self, home: Any, weighting: Weighting) -> sparse.csc_array:
        """A column for each candidate. These come first, since a lazy model is the one solved."""
        size, on_table = weighting.points.size, weighting.labels is not None
        low, high, step = Columns.weights(size, 1 / weighting.runs if weighting.runs else 0.0)
        made = own_variable(home, "w").made() if on_table else {}
        if weighting.runs and on_table:  # Where n exists, its own domain decides.
            step[list(own_variable(home, "n").made())] = 0.0
        own, places = columns_of(list(made.values())), list(made)
        low[places], high[places] = own.low, own.high
        step[places] = np.maximum(step[places], own.step)
        self._note(list(made.values()), places)
        self._append(Columns(low, high, step))
        return sparse.eye_array(size, format="csc")

    def _direct(self, forms: WeightForms) -> sparse.csc_array:
        """The matrix of the weights on the columns, given that each variable can be a column."""
        new = [n for n, each in enumerate(forms.variables) if id(each) not in self._place]
        self._note([forms.variables[n] for n in new], range(self.size, self.size + len(new)))
        self._append(Columns(*(part[new] for part in forms.columns)))
        places = np.array([self._place[id(each)] for each in forms.variables], dtype=int)
        selection = _selection(places, self.size)
        return selection if forms.matrix is None else sparse.csc_array(forms.matrix @ selection)

    def _given(
        self, forms: WeightForms, first: Attached, labels: list[Any]
    ) -> tuple[sparse.csc_array, Array]:
        """Variables that only ever add to a weight are columns. Any other weight is linked."""
        count = len(labels)
        is_t = np.array([id(each) in self._ts for each in forms.variables], dtype=bool)
        unfit = (forms.columns.low < 0) | is_t
        if forms.matrix is None and not unfit.any():
            return self._direct(forms), forms.constants
        matrix = sparse.eye_array(count, format="csc") if forms.matrix is None else forms.matrix
        matrix = sparse.csr_array(matrix)
        linked = ((matrix < 0).sum(axis=1) > 0) | (abs(matrix) @ unfit > 0) | (forms.constants < 0)
        rising = sparse.csc_array(sparse.diags_array(1.0 * ~linked) @ matrix)
        rising.eliminate_zeros()
        used = np.flatnonzero(np.diff(rising.indptr))
        columns = Columns(*(part[used] for part in forms.columns))
        variables = [forms.variables[n] for n in used]
        direct = self._direct(WeightForms(variables, columns, rising[:, used].tocsr(), unfit))
        rows, (least, most) = np.flatnonzero(linked), forms.ends()
        least = np.maximum(least, 0.0)
        for column, row in enumerate(rows, self.size):
            entries = slice(*matrix.indptr[row : row + 2])
            members = [forms.variables[n] for n in matrix.indices[entries]]
            form = Form(forms.constants[row] - least[row], matrix.data[entries].tolist(), members)
            self.links.append(Link(f"the weight of {labels[row]!r} in {first.name}", column, form))
        self._append(Columns(np.zeros(len(rows)), (most - least)[rows], np.zeros(len(rows))))
        whole = sparse.hstack([direct, _selection(rows, count).T], format="csc")
        return sparse.csc_array(whole), np.where(linked, least, forms.constants)

    def _note(self, variables: list[Any], places: Sequence[int]) -> None:
        self.variables += variables
        self.positions += places
        self._place.update(zip(map(id, variables), places, strict=True))

    def _append(self, columns: Columns) -> None:
        self._bounds.append(columns._replace(low=np.maximum(columns.low, 0.0)))
        self.size += len(columns.low)

    def _widened(self, studies: list[Study]) -> tuple[list[Study], Points | None]:
        """The studies over all the columns, and their common points if each has the columns."""
        if len(studies) > 1 and any(study.table is None for study in studies):
            raise InputError("On a continuous space, add another criterion with add_criterion.")
        factors: dict[str, Array] = {}
        plain = True
        for study in studies:
            assert study.matrix is not None
            study.matrix.resize((study.matrix.shape[0], self.size))  # type: ignore[arg-type]
            plain &= _is_identity(study.matrix) and not study.constants.any()
            for name, column in study.weighting.points.columns.items():
                known = factors.setdefault(name, column)
                plain &= known is column or np.array_equal(known, column)
        if not plain:
            return studies, None
        points = studies[0].weighting.points if len(studies) == 1 else Points(factors, self.size)
        return [replace(study, matrix=None) for study in studies], points

    def _likeness(self) -> Points:
        """For each column its number, and the place of the first candidate that it reaches."""
        cubes = [study.weighting.points.coordinates for study in self.studies]
        axes = np.zeros((max(cube.shape[1] for cube in cubes), self.size))
        for study, cube in zip(self.studies[::-1], cubes[::-1], strict=True):
            assert study.matrix is not None
            reaching = np.flatnonzero(np.diff(study.matrix.indptr))
            first = study.matrix.indices[study.matrix.indptr[reaching]]
            axes[: cube.shape[1], reaching] = cube[first].T
        columns = {f"axis {number}": axis for number, axis in enumerate(axes, 1)}
        return Points({"weight column": np.arange(float(self.size))} | columns, self.size)


def _selection(places: Array, width: int) -> sparse.csc_array:
    """The matrix whose row i picks the column places[i]."""
    count = len(places)
    by_rows = sparse.csr_array((np.ones(count), places, np.arange(count + 1)), shape=(count, width))
    return by_rows.tocsc()


def _is_identity(matrix: sparse.csc_array) -> bool:
    size = matrix.shape[0]
    return (
        matrix.shape[1] == size
        and np.array_equal(matrix.indptr, np.arange(size + 1))
        and np.array_equal(matrix.indices, np.arange(size))
        and bool((matrix.data == 1).all())
    )
