"""What a problem gives the continuation loop, and what the loop gives back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from contin.arrays import Array, Floats
from contin.errors import InputError
from contin.numerics.hermite import hermite_cubic
from contin.numerics.linalg import Factors, Matrix, factor, is_sparse

Data = TypeVar("Data")


@dataclass(frozen=True, eq=False)
class Node(Generic[Data]):
    """A solution. Lengths near it are Euclidean in point/scale, and the tangent has length one."""

    point: Floats
    tangent: Floats
    scale: Floats
    data: Data

    @cached_property
    def normal(self) -> Floats:
        """normal·(u - point) is the arclength of u along the tangent."""
        return self.tangent / self.scale**2

    def reversed(self) -> "Node[Data]":
        return Node(self.point, -self.tangent, self.scale, self.data)

    def rescaled(self, scale: Floats) -> "Node[Data]":
        return Node(self.point, self.tangent / np.linalg.norm(self.tangent / scale), scale, self.data)


@dataclass(frozen=True, eq=False)
class Step(Generic[Data]):
    """An arc of the curve. `end` is in the coordinates and scale of `start`."""

    start: Node[Data]
    end: Node[Data]

    @cached_property
    def length(self) -> float:
        return float(self.start.normal @ (self.end.point - self.start.point))

    def cubic(self) -> Floats:
        """Coefficients, constant first, of the Hermite interpolant in the fraction of the step."""
        return self._cubic

    @cached_property
    def _cubic(self) -> Floats:
        first = self.length * self.start.tangent
        last = self.length * self.end.tangent / (self.start.normal @ self.end.tangent)
        return hermite_cubic(self.start.point, self.end.point, first, last)

    def interpolated(self, fraction: float) -> Floats:
        return fraction ** np.arange(4) @ self.cubic()


class Ending(Enum):
    START = "starts here"
    BOUND = "reached the end of the range"
    CLOSED = "closed on itself"
    PROBLEM = "ended by the problem"
    STALLED = "could not be continued"
    TOO_LONG = "used up its allowed number of steps"


@dataclass(frozen=True)
class End:
    """Why a path goes no further. `reason` is a stop's, or else completes the sentence "The curve ..."."""

    ending: Ending
    reason: str


@dataclass(frozen=True)
class Stop(Generic[Data]):
    """A problem's own reason to end. `last` replaces the end of the step; None drops the step."""

    reason: str
    last: Node[Data] | None


@dataclass(frozen=True)
class StepControl:
    """Lengths are in scaled arclength."""

    first: float = 0.02
    largest: float = 0.1
    smallest: float = 1e-9
    turn: float = 0.25  # radians between successive tangents; more could be a jump to another curve
    tolerance: float = 1e-8  # on Newton's last correction, so the error left is near its square
    iterations: int = 8  # a step that needs more is better shortened
    max_steps: int = 5000

    def __post_init__(self) -> None:
        if not 0 < self.smallest <= self.first <= self.largest:
            raise InputError("Step lengths must satisfy 0 < smallest <= first <= largest.")
        if not isinstance(self.max_steps, int | np.integer) or self.max_steps < 1:
            raise InputError(f"max_steps must be a whole number from 1 up, not {self.max_steps!r}.")


class Problem(ABC, Generic[Data]):
    """m equations in m + 1 unknowns. `base` is the node from which the current step set out."""

    # Whether `rebase` changes what the unknowns mean, as a new mesh does. It may always change their scale.
    changes_coordinates: ClassVar[bool] = False

    @abstractmethod
    def linearise(self, point: Floats, base: Node[Data]) -> tuple[Floats, Any]:
        """The residual (m,) and Jacobian (m, m + 1), dense or scipy sparse. NaN shortens the step."""

    @property
    def is_batched(self) -> bool:
        """Whether it has `linearise_batch`. Otherwise points are solved singly."""
        return False

    def linearise_batch(self, points: Floats, bases: Sequence[Node[Data]]) -> tuple[Floats, Floats]:
        """The same at points (B, m + 1), with dense Jacobians."""
        raise NotImplementedError

    @abstractmethod
    def describe(self, point: Floats, tangent: Floats, base: Node[Data]) -> Data:
        """What to keep with a solution, such as test functions. ConvergenceError shortens the step."""

    def describe_batch(self, points: Floats, tangents: Floats, bases: Sequence[Node[Data]]) -> list[Data]:
        """The same for solutions from `linearise_batch`."""
        return [*map(self.describe, points, tangents, bases)]

    def error_ratio(self, step: Step[Data]) -> float:
        """The step's length over the longest that the problem would accept. Above 1 it is tried again."""
        return 0.0

    def turns_corner(self, step: Step[Data]) -> bool:
        """Whether the curve may have a true corner in this step, which no shorter step would straighten."""
        return False

    def stop(self, step: Step[Data]) -> Stop[Data] | None:
        """Whether the curve ends within this accepted step."""
        return None

    def rebase(self, node: Node[Data]) -> Node[Data]:
        """The node as the start of the next step: the place to change scale, mesh or bordering vectors."""
        return node

    def returns_to(self, start: Node[Data], node: Node[Data]) -> Floats | None:
        """`start`'s point in the coordinates of `node`, or None if the curve is not to be closed there."""
        return start.point if start.point.shape == node.point.shape else None

    def factor(self, jacobian: Matrix, row: Floats, scale: Floats, kept: Factors | None) -> Factors:
        """[jacobian; row], ready to solve. `kept` is what this returned in Newton's previous iteration.

        The tangent comes from the last one, so factors that are reused must refine against `jacobian`.
        """
        if not is_sparse(jacobian):
            return _Balanced(np.concatenate([jacobian, row[..., None, :]], axis=-2), scale)
        from scipy.sparse import csr_array, vstack

        return factor(vstack([jacobian, csr_array(row[None])], format="csc"))


class _Balanced(Factors):
    """Rows and columns are scaled first, so that no choice of units steers the pivots."""

    def __init__(self, matrix: Floats, scale: Floats) -> None:
        matrix = matrix * scale[..., None, :]
        self._scale, self._rows = scale[..., None], np.abs(matrix).max(axis=-1, keepdims=True)
        super().__init__(matrix / self._rows)

    def solve_columns(self, columns: Array, transposed: bool = False) -> Array:
        inner, outer = (self._scale, 1 / self._rows) if transposed else (1 / self._rows, self._scale)
        return np.asarray(outer * super().solve_columns(inner * columns, transposed))
