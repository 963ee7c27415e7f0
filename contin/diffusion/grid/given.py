"""A guess or a history in any of the forms that users give it, as a function of time and position."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.diffusion.grid.profile import Profile
from contin.diffusion.grid.trajectory import SpatialTrajectory
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ContinError, InputError, finite_number, unknown_name
from contin.model.derivatives import Compiled
from contin.model.model import Model, internals
from contin.model.notation import calls, t
from contin.model.system import state_symbol
from contin.results.base import Result

# From times (T,) and places (X,) in (0, 1), anything that broadcasts to (T, X).
Function: TypeAlias = Callable[[Floats, Floats], Any]

_POSITION = se.Symbol("x")


class Shape(NamedTuple):
    """One state's."""

    function: Function
    in_time: bool
    in_space: bool


class Given:
    """`what` is "guess", "history" or "initial state". Only a history may vary in time."""

    def __init__(self, model: Model, given: Any, what: str, length: float) -> None:
        self._model, self._what, self._length = model, what, length
        self._shapes = self._read(given)
        self.in_time = any(shape.in_time for shape in self._shapes.values())
        self.in_space = any(shape.in_space for shape in self._shapes.values())

    @property
    def indices(self) -> list[int]:
        """Of the states that were given."""
        return list(self._shapes)

    def __call__(self, times: Floats, places: Floats) -> Floats:
        """Shape (T, X, n). A memory that was not given is at rest."""
        (system, _, parameters), names = internals(self._model), self._model.states
        values = np.zeros((len(times), len(places), len(names)))
        for index, shape in self._shapes.items():
            with np.errstate(all="ignore"):
                values[..., index] = shape.function(times, places)
            for row, column in np.argwhere(~np.isfinite(values[..., index]))[-1:]:
                where = f"x = {places[column] * self._length:g}" + f", t = {times[row]:g}" * shape.in_time
                raise InputError(f"The {self._what} of {names[index]} is not finite at {where}.")
        for chain in system.chains:
            if missing := [index for index in chain.states if index not in self._shapes]:
                if self.in_time:
                    raise InputError(
                        "With diffusion and a memory term, a history that varies in time must give the "
                        f"memory's own states too: {', '.join(names[index] for index in missing)}."
                    )
                arguments = [*map(state_symbol, range(len(names))), *system.parameter_symbols, t]
                term = Compiled(arguments, [system.at_rest(chain.term)], optimise=False)
                values[..., missing] = term(values, parameters, np.zeros(1))
        return values

    def _read(self, given: Any) -> dict[int, Shape]:
        model, what = self._model, self._what
        if isinstance(given, Result) and (other := getattr(given, "model", model)).states != model.states:
            raise InputError(f"The {what} has the states {other.states}, but the model has {model.states}.")
        if isinstance(given, Profile | SpatialTrajectory):
            moves = isinstance(given, SpatialTrajectory) and what == "history"
            return self._split(given._continued, len(model.states), moves, True)
        if isinstance(given, Equilibrium):
            given = given.state
        if isinstance(given, Result):
            raise InputError(f"A {type(given).__name__} cannot be the {what} of a model with diffusion.")
        if callable(given) and not isinstance(given, se.Basic):
            count = len(internals(model)[0].written_states)
            function, *varies = self._from_function(given, what, count)
            return self._split(function, count, *varies)
        if not isinstance(given, Mapping):
            several = isinstance(given, Iterable) and not isinstance(given, str)
            values = list(given) if several and getattr(given, "shape", None) != () else [given]
            model.state_vector([1.0] * len(values), what)
            given = dict(zip(model.states, values, strict=False))
        if what != "initial state":
            model.state_vector(dict.fromkeys(given, 1.0), what)
        return {model.state_index(name): self._shape(v, f"{what} of {name}") for name, v in given.items()}

    @staticmethod
    def _split(function: Function, count: int, in_time: bool, in_space: bool) -> dict[int, Shape]:
        def column(index: int) -> Function:
            return lambda times, places: function(times, places)[..., index]

        return {index: Shape(column(index), in_time, in_space) for index in range(count)}

    def _shape(self, value: Any, what: str) -> Shape:
        if isinstance(value, str | se.Basic):
            return self._from_formula(value, what)
        if callable(value):
            function, *varies = self._from_function(value, what, 1)
            return self._split(function, 1, *varies)[0]
        if np.ndim(value) != 1 or len(value) < 2:
            number = finite_number(value, f"The {what}")
            return Shape(lambda *_: number, False, False)
        from scipy.interpolate import CubicSpline

        heights = [finite_number(each, f"Each value in the {what}") for each in value]
        spline = CubicSpline(np.linspace(0, 1, len(heights)), heights)
        return Shape(lambda _, places: spline(places).clip(0 if min(heights) >= 0 else -np.inf), False, True)

    def _from_formula(self, formula: Any, what: str) -> Shape:
        model = self._model
        names = [*model.parameters, *model.ties]
        if isinstance(formula, str):
            from contin.formats.text.equations import parse_expression

            formula = parse_expression(formula, parameters={*names, "x"}, what=f"the {what}")
        known = {se.Symbol(name): tie for name, tie in model.ties.items()}
        expr = formula.xreplace(known).xreplace({se.Symbol(k): v for k, v in model.parameters.items()})
        expr, position = se.sympify(expr), se.Symbol("position")
        for symbol in expr.free_symbols - {t, _POSITION}:
            raise unknown_name("parameter", symbol.name, model.parameters)
        if _POSITION in expr.free_symbols and "x" in model.states:
            example = "lambda t, x: ..." if self._what == "history" else "lambda x: ..."
            raise InputError(f"x is a state here, not the position. Give the {what} as a function: {example}")
        if calls(expr) or (t in expr.free_symbols and self._what != "history"):
            allowed = "t, x" if self._what == "history" else "x"
            raise InputError(f"The {what} may use only {allowed} and parameters.")
        compiled = Compiled([t, position], [expr.xreplace({_POSITION: position})], optimise=False)

        def function(times: Floats, places: Floats) -> Floats:
            return compiled(times[:, None, None], self._length * places[None, :, None])[..., 0]

        return Shape(function, t in expr.free_symbols, _POSITION in expr.free_symbols)

    def _from_function(
        self, function: Callable[..., Any], what: str, count: int
    ) -> tuple[Function, bool, bool]:
        """It takes (t, x); or one argument, which in a history is t unless it is named x."""
        try:
            listed = inspect.signature(function).parameters.values()
            names = [each.name for each in listed if each.default is each.empty]
        except (TypeError, ValueError):
            names = [""]
        is_history = self._what == "history"
        order = ["x" if names[:1] == ["x"] or not is_history else "t"]
        if len(names) > 1 and is_history:
            order = ["x", "t"] if names[0] == "x" or names[1] == "t" else ["t", "x"]

        def values(time: float, position: Any) -> Floats:
            found = function(*({"t": time, "x": position}[name] for name in order))
            if isinstance(found, Mapping):
                found = [found[name] for name in self._model.states[:count]]
            parts = [found] if count == 1 and not isinstance(found, list | tuple) else list(found)
            if len(parts) != count:
                raise InputError(
                    f"The function for the {what} gives {len(parts)} values. It must give {count}."
                )
            return np.stack([np.broadcast_to(part, np.shape(position)) for part in parts], -1, dtype=float)

        def at(time: float, positions: Floats) -> Floats:
            try:
                return values(time, positions)
            except (TypeError, ValueError):  # it takes one position at a time
                return np.array([values(time, position) for position in positions.tolist()])

        def sampled(times: Floats, places: Floats) -> Floats:
            try:
                return np.array([at(time, self._length * places) for time in times.tolist()])
            except ContinError:
                raise
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"The {what} must be a function of {' and '.join(order)} that gives real numbers, but: "
                    f"{error!r}"
                ) from error

        return sampled, "t" in order, "x" in order
