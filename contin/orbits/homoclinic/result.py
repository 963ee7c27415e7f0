"""Homoclinic orbits and their curves, as users see them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.continuation.arclength import trace
from contin.continuation.problem import Node
from contin.curves.in_box import CurveInBox
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ConvergenceError, InputError, warn
from contin.model.model import Model
from contin.numerics.hermite import hermite_cubic
from contin.orbits.collocation.cycle import Cycle
from contin.orbits.curves.problem import CONTROL
from contin.orbits.curves.result import PIECES
from contin.orbits.homoclinic.problem import CONDITIONS, HomoclinicProblem, refined
from contin.orbits.homoclinic.saddle import saddle_of
from contin.orbits.orbit import DOUBTFUL_ERROR, OrbitProfile, kept_profile, node_of_profile
from contin.results.base import Columns, Result
from contin.results.tables import Table, around

_TIMES_PER_INTERVAL = 32
# As a part of its range, how far a parameter that is constant along a curve strays by the mesh's error.
_NO_CHANGE = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class HomoclinicOrbit(Result):
    """A solution that leaves a saddle and returns to it. `orbit(t)` gives the states, furthest away at t = 0.

    Attributes
    ----------
    values
        The two parameters, by name.
    saddle
        The equilibrium. Its `model` has those values.
    unstable_root, stable_root
        The saddle's roots nearest to the imaginary axis on either side, with Im λ ≥ 0.
    error
        How far a longer stay at the saddle and a finer mesh move the parameters, relative to them or their
        ranges. It is measured for a point from `at`, and is otherwise that of the curve.
    """

    values: dict[str, float]
    saddle: Equilibrium
    unstable_root: complex
    stable_root: complex
    error: float
    _period: float
    _profile: OrbitProfile = field(repr=False)

    @property
    def model(self) -> Model:
        return self.saddle.model

    @property
    def saddle_quantity(self) -> float:
        """The sum of the two roots' real parts. If it is negative, the loop attracts along those roots."""
        return self.unstable_root.real + self.stable_root.real

    @property
    def t(self) -> Floats:
        """Times from leaving the saddle to reaching it, closer together where the orbit changes fast."""
        cycle = self._node().data
        edges = (cycle.mesh.edges - self._peak(cycle)) * self._period
        return np.append(np.linspace(edges[:-1], edges[1:], _TIMES_PER_INTERVAL, endpoint=False).T, edges[-1])

    def __getitem__(self, name: str) -> Floats:
        """One state at the times `t`."""
        return self(self.t)[:, self.model.state_index(name)]

    def __call__(self, t: Any) -> Floats:
        """The states at a time, shape (n,), or at an array of times. Beyond `t` they are the saddle's."""
        cycle, times = self._node().data, np.asarray(t, dtype=float)
        if np.isnan(times).any():
            raise InputError(f"An orbit is evaluated at times that are numbers, not at {t!r}.")
        places = times.ravel() / self._period + self._peak(cycle)
        states = cycle.mesh.at(places.clip(0, 1), cycle.profile)
        states[(places < 0) | (places > 1)] = self.saddle.state
        return states.reshape(*times.shape, -1)

    def _node(self) -> Node[Cycle]:
        return node_of_profile(self.model, self._period, self._profile, CONDITIONS)

    def _peak(self, cycle: Cycle) -> float:
        return float(
            cycle.mesh.nodes[np.abs((cycle.states - self.saddle.state) / cycle.sizes).max(axis=1).argmax()]
        )

    def _title(self) -> str:
        where = ", ".join(f"{name} = {value:.10g}" for name, value in self.values.items())
        return f"Homoclinic orbit at {where}: saddle quantity {self.saddle_quantity:.6g}"

    def _columns(self) -> Columns:
        return around({"t": self.t}, dict(zip(self.model.states, self(self.t).T, strict=True)), {})

    def _shown(self) -> Table:
        minimum, maximum = self._node().data.extrema
        columns = {"saddle": self.saddle.state, "minimum": minimum, "maximum": maximum}
        return Table({"state": self.model.states, **columns})

    def _notes(self) -> list[str]:
        return [f"The parameters have a relative error of about {self.error:.1g}."]

    def _details(self) -> dict[str, Any]:
        names = ("values", "saddle", "unstable_root", "stable_root", "saddle_quantity", "error")
        return {name: getattr(self, name) for name in names}


def homoclinic_orbit(node: Node[Cycle], error: float) -> HomoclinicOrbit:
    saddle, cycle = saddle_of(node.data), node.data
    leading = (complex(root.real, abs(root.imag)) for root in (saddle.unstable[-1], saddle.stable))
    values = dict(zip(cycle.family.parameters, cycle.values.tolist(), strict=True))
    return HomoclinicOrbit(
        values, saddle.equilibrium, next(leading), next(leading), error, cycle.period, kept_profile(node)
    )


@dataclass(frozen=True, eq=False, repr=False)
class HomoclinicCurve(CurveInBox, Result):
    """Homoclinic orbits in two parameters. `curve["tau"]` is an array.

    Attributes
    ----------
    values, orbits
        The two parameters by name, and the orbits, in order along the curve.
    endings
        Why the curve ends where it does, at its first and its last point.
    error
        The largest `error` of a few of its points.
    doubts
        Empty unless the curve stopped early or is inaccurate.
    """

    model: Model
    box: dict[str, tuple[float, float]]
    orbits: tuple[HomoclinicOrbit, ...]
    endings: tuple[str, str]
    error: float
    doubts: tuple[str, ...]
    _tolerance: float

    @property
    def values(self) -> dict[str, Floats]:
        return {name: np.array([orbit.values[name] for orbit in self.orbits]) for name in self.box}

    @property
    def saddle_quantity(self) -> Floats:
        return np.array([orbit.saddle_quantity for orbit in self.orbits])

    @property
    def _outline(self) -> Floats:
        """The parameters along cubics through the points, with the curve's own direction at each."""
        widths, points = np.ptp([*self.box.values()], axis=1), np.array([*self.values.values()]).T
        rates = np.array([[*orbit._profile.parameter_rates.values()] for orbit in self.orbits])
        rates /= np.linalg.norm(rates / widths, axis=1, keepdims=True)
        chords = np.linalg.norm(np.diff(points, axis=0) / widths, axis=1, keepdims=True)
        cubics = hermite_cubic(points[:-1], points[1:], chords * rates[:-1], chords * rates[1:])
        pieces = np.einsum("pk,kni->npi", (np.arange(PIECES) / PIECES)[:, None] ** np.arange(4), cubics)
        return np.vstack([*pieces, points[-1]])

    def at(self, /, **value: float) -> list[HomoclinicOrbit]:
        """Every point of the curve at which one parameter has the given value: `curve.at(delta=0.5)`.

        Each is solved again more finely. They are in ascending order of the other parameter.
        """
        name, number, which, other = self._asked(value, _NO_CHANGE)
        sides = np.sign(self[name] - number)
        found = []
        for place in np.flatnonzero((sides == 0) | np.append(sides[:-1] * sides[1:] < 0, False)):
            with np.errstate(all="ignore"):
                node, error = refined(self._reached(int(place), which - 2, number), which - 2)
            if not error <= DOUBTFUL_ERROR:
                warn(f"At {name} = {number:.10g}, {other} has a relative error of about {error:.1g}.")
            found.append(homoclinic_orbit(node, error))
        return sorted(found, key=lambda orbit: orbit.values[other])

    def _reached(self, place: int, index: int, number: float) -> Node[Cycle]:
        """From one of the curve's points. Those at which a parameter turns are among them."""
        node = self.orbits[place]._node()
        if node.point[index] == number:
            return node
        problem = HomoclinicProblem(np.ptp([*self.box.values()], axis=1), self._tolerance)
        bounds = {index: (-np.inf, number) if node.point[index] < number else (number, np.inf)}
        node = trace(problem, node, bounds, replace(CONTROL, max_steps=20)).nodes[-1]
        if node.point[index] != number:
            raise ConvergenceError(
                f"The curve turns or ends too near {number:.10g}. Change the value slightly."
            )
        return node

    def _title(self) -> str:
        return self._titled("Homoclinic curve")

    def _columns(self) -> Columns:
        saddles = {
            f"saddle_{state}": [orbit.saddle[state] for orbit in self.orbits] for state in self.model.states
        }
        return around({}, self.values, {"saddle_quantity": self.saddle_quantity, **saddles})

    def _shown(self) -> Table:
        return Table({})

    def _notes(self) -> list[str]:
        low, high = self.saddle_quantity.min(), self.saddle_quantity.max()
        accuracy = (
            f"The saddle quantity runs from {low:.4g} to {high:.4g}. The error is about {self.error:.1g}."
        )
        return [*self._end_notes(), accuracy, *self.doubts]

    def _details(self) -> dict[str, Any]:
        names = ("box", "complete", "endings", "error", "doubts")
        return {name: getattr(self, name) for name in names} | {"parameters": self.model.parameters}
