"""The Model: equations, names and parameter values."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.errors import InputError, finite_number, unknown_name
from contin.model import arithmetic
from contin.model.declarations import declarations
from contin.model.derivatives import Compiled, Derivatives, derivatives_of
from contin.model.distributed.checks import check_integrals
from contin.model.inputs import (
    as_expression,
    helper_definitions,
    is_formula,
    listed_equations,
    parameter_formula,
    require_order,
    resolved,
    state_names,
    substituted,
)
from contin.model.lowering import lower
from contin.model.named import NamedValues
from contin.model.names import declared_name
from contin.model.notation import Expr, as_text, t
from contin.model.seasons import check_period
from contin.model.system import System, state_symbol
from contin.results.base import PathLike
from contin.results.console import printable

_EQUATIONS_SHOWN = 20
# A difference of delays that should be zero can round to just below it.
_DELAY_ROUNDING = 1e-14
_TINY, _HUGE = float(np.finfo(float).tiny), float(np.finfo(float).max)
_ALLOWED = {
    "delay": (0.0, _HUGE, "zero or positive, as in x(t - tau)"),
    "diffusivity": (0.0, _HUGE, "zero or positive"),
    "order": (_TINY, 1.0, "above 0 and at most 1"),
}


class Model:
    """A system of delay differential equations with values for its parameters. It never changes.

    Parameters
    ----------
    equations
        Right-hand sides in jitcdde's `y` and `t`: a list, a generator (function), or a dict keyed by y(i).
    states
        The states' names, in order. By default y0, y1, ...
    parameters
        A value for each parameter. An expression of other parameters, symbolic or text, ties it to them.
    helpers
        Pairs (symbol, expression), as jitcdde takes them.
    name, description
        For titles and reports.
    guess
        A state near the equilibrium of interest, used when `find_equilibrium` is given none.
    history
        The past that simulations use when given none: by state name, numbers or expressions in `t`.
    outputs
        Named expressions of the states that simulations report beside them.
    notes
        Remarks on how the model was read, shown with it.
    orders
        Orders in (0, 1] of Caputo derivatives: one for all states, or a dict by state name.
    diffusion, length, boundary
        Diffusivities, in the same way, on the interval (0, length). Its ends are "neumann" (no flux, the
        default) or "dirichlet" (zero).
    period, pulses
        The period of terms in `t`; and by state name, the value taken at t = 0, period, 2·period, ...
    """

    def __init__(
        self,
        equations: Any,
        states: Sequence[str] | None = None,
        parameters: Mapping[Any, Any] | None = None,
        helpers: Any = None,
        *,
        name: str = "",
        description: str = "",
        guess: Any = None,
        history: Mapping[str, Any] | None = None,
        outputs: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
        orders: Any = None,
        diffusion: Any = None,
        length: Any = None,
        boundary: str | None = None,
        period: Any = None,
        pulses: Mapping[str, Any] | None = None,
    ) -> None:
        self.name, self.description, self.notes = name, description, tuple(notes)
        written = listed_equations(equations)
        if not isinstance(parameters, Mapping | None):
            raise InputError("Give the parameters as a dict of names and values, such as {'tau': 1.0}.")
        given = {str(key): value for key, value in (parameters or {}).items()}
        self._written_states = state_names(states, len(written), given)
        definitions = resolved(helper_definitions(helpers), substituted)
        if both := [symbol for symbol in definitions if symbol.name in given]:
            raise InputError(f"'{both[0]}' is both a helper and a parameter. Rename one.")

        def inlined(values: Mapping[str, Any] | None, what: str) -> dict[str, Expr]:
            items = (values or {}).items()
            return {key: substituted(as_expression(v, f"The {what} {key}"), definitions) for key, v in items}

        self._written = tuple(substituted(expr, definitions) for expr in written)
        self._history, self._outputs = inlined(history, "history of"), inlined(outputs, "output")
        self._declared = declarations(
            self._written_states,
            lambda expr: substituted(expr, definitions),
            orders=orders,
            diffusion=diffusion,
            length=length,
            boundary=boundary,
            period=period,
            pulses=pulses,
        )
        ties = {key: value for key, value in given.items() if is_formula(value)}
        self._values = {k: finite_number(v, f"Parameter '{k}'") for k, v in given.items() if k not in ties}
        self._ties: dict[str, Expr] = {}
        self._apply_ties(ties, list(given))
        for state in self._history:
            self.state_index(state)
        self._guess = None if guess is None else self.state_vector(guess, "guess")

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str],
        parameters: Mapping[str, Any] | None = None,
        *,
        definitions: Mapping[str, str] | None = None,
        name: str = "",
        description: str = "",
        guess: Any = None,
        history: Mapping[str, Any] | None = None,
        outputs: Mapping[str, str] | None = None,
        orders: Any = None,
        diffusion: Any = None,
        length: Any = None,
        boundary: str | None = None,
        period: Any = None,
        pulses: Mapping[str, Any] | None = None,
    ) -> "Model":
        """A model from text, such as {"N": "r*N*(1 - N(t-tau))"}.

        `definitions` names intermediate expressions and functions, such as {"G(I)": "I/(1 + a*I)"}.
        """
        from contin.formats.text.equations import model_arguments

        declared = {
            "orders": orders,
            "diffusion": diffusion,
            "length": length,
            "period": period,
            "pulses": pulses,
        }
        arguments = model_arguments(
            equations, parameters or {}, definitions or {}, history, outputs, declared
        )
        return cls(**arguments, boundary=boundary, name=name, description=description, guess=guess)

    @classmethod
    def from_latex(
        cls,
        text: str,
        parameters: Mapping[str, Any] | None = None,
        *,
        label: str | None = None,
        definitions: Mapping[str, str] | None = None,
        name: str = "",
        description: str = "",
        guess: Any = None,
        history: Mapping[str, Any] | None = None,
        outputs: Mapping[str, str] | None = None,
        orders: Any = None,
        diffusion: Any = None,
        length: Any = None,
        boundary: str | None = None,
        period: Any = None,
        pulses: Mapping[str, Any] | None = None,
    ) -> "Model":
        """A model from a paper's LaTeX: one display, or a whole document in which `label` chooses a system.

        `parameters` come before any values in the text. The other arguments are those of `from_equations`.
        """
        from contin.formats.latex.system import latex_arguments

        declared = {
            "orders": orders,
            "diffusion": diffusion,
            "length": length,
            "boundary": boundary,
            "period": period,
            "pulses": pulses,
        }
        arguments = latex_arguments(text, parameters, definitions, history, outputs, declared, label)
        return cls(**arguments, name=name, description=description, guess=guess)

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names in order; those added for memory terms come last."""
        return self._system.states

    @property
    def parameters(self) -> Mapping[str, float]:
        """The free parameters' values. Tied parameters are in `ties`."""
        return NamedValues("parameter", self._values)

    @property
    def ties(self) -> Mapping[str, Expr]:
        """Each tied parameter as an expression of the free ones."""
        return NamedValues("tied parameter", self._ties)

    @property
    def equations(self) -> Mapping[str, Expr]:
        """Each state's right-hand side as a symengine expression in the user's names."""
        readable = map(self._system.readable, self._system.controlled_rhs)
        return MappingProxyType(dict(zip(self.states, readable, strict=True)))

    @property
    def delays(self) -> Mapping[str, float]:
        """The value of each delay, by its expression. Of a seasonal one the longest, of a kernel the mean.

        One that depends on the state is NaN.
        """
        names = (str(self._system.readable(delay)) for delay in self._system.delays[1:])
        return MappingProxyType(dict(zip(names, self._delay_values[1:].tolist(), strict=True)))

    @property
    def guess(self) -> Floats | None:
        return None if self._guess is None else self._guess.copy()

    @property
    def history(self) -> Mapping[str, Expr]:
        return MappingProxyType(self._history)

    @property
    def outputs(self) -> Mapping[str, Expr]:
        return MappingProxyType(self._outputs)

    def with_parameters(self, /, **values: float) -> "Model":
        """A model with other parameter values. It shares this one's compiled code."""
        changed = copy.copy(self)
        changed._values = dict(self._values)
        for name, value in values.items():
            changed._values[self.parameter_name(name)] = finite_number(value, f"Parameter '{name}'")
        changed._evaluate_delays()
        return changed

    def tie(self, /, **expressions: Any) -> "Model":
        """A model in which each named parameter is an expression of others: `tie(tau2="2*tau1")`."""
        expressions = {self.parameter_name(name): value for name, value in expressions.items()}
        tied = copy.copy(self)
        tied._values = {name: value for name, value in self._values.items() if name not in expressions}
        tied._apply_ties(expressions, [*self._values, *self._ties])
        return tied

    def state_index(self, name: str) -> int:
        name = declared_name(name, self.states)
        if name not in self.states:
            raise unknown_name("state", name, self.states)
        return self.states.index(name)

    def parameter_index(self, name: str) -> int:
        return self._system.parameters.index(self.parameter_name(name))

    def parameter_name(self, name: str) -> str:
        """A free parameter's name as it was declared, from any spelling of it: τ₁, τ1 or tau1."""
        name = declared_name(str(name), [*self._values, *self._ties])
        if name in self._ties:
            raise InputError(f"'{name}' is tied to {self._ties[name]}. Set or vary that instead.")
        if name not in self._values:
            raise unknown_name("parameter", name, self._values)
        return name

    def state_vector(self, values: Any, what: str = "state") -> Floats:
        """A full state from a sequence or a dict by name. States added for memory terms may be left out."""
        if isinstance(values, Mapping):
            given = {self.state_index(name): value for name, value in values.items()}
            if missing := [name for index, name in enumerate(self._written_states) if index not in given]:
                raise InputError(f"The {what} has no value for {', '.join(missing)}. Give every state.")
        else:
            require_order(values, what)
            is_sequence = isinstance(values, Iterable) and not isinstance(values, str)
            given = dict(
                enumerate(values if is_sequence and getattr(values, "shape", None) != () else [values])
            )
            if len(given) not in (len(self._written_states), len(self.states)):
                names = ", ".join(self._written_states[:_EQUATIONS_SHOWN])
                raise InputError(
                    f"The {what} has {len(given)} values, but the model has {len(self._written_states)} "
                    f"states. Give one for each of {names}."
                )
        state = np.zeros(len(self.states))
        for index, value in given.items():
            state[index] = finite_number(value, f"The {what} for {self.states[index]}")
        for chain in self._system.chains:
            arguments = [*map(state_symbol, range(len(state))), *self._system.parameter_symbols, t]
            term = Compiled(arguments, [self._system.at_rest(chain.term)], optimise=False)
            resting = term(state, self._vector, np.zeros(1))[0]
            state[[index for index in chain.states if index not in given]] = resting
        return state

    def to_ode(self, path: PathLike | None = None) -> str:
        """The model as an XPPAUT .ode file's text, also written to `path` if one is given."""
        from contin.formats.xppaut.writer import write_ode

        return write_ode(self, path)

    def latex(self) -> str:
        """The equations as an amsmath `aligned` block, without dollar signs."""
        from contin.formats.latex.typeset import model_latex

        return model_latex(self)

    def __repr__(self) -> str:
        shown = zip(self.states[:_EQUATIONS_SHOWN], self._system.controlled_rhs, strict=False)
        lines = [f"Model {self.name}".rstrip()]
        rates = ((f"{state}'", as_text(self._system.readable(expr))) for state, expr in shown)
        lines += [f"  {left} = {right}" for left, right in rates if left != right]  # x'' brings x' = x'
        if len(self.states) > _EQUATIONS_SHOWN:
            lines.append(f"  ... {len(self.states)} states in all")
        for name, declared in (
            self._system.declared.mapped(lambda e, _: self._system.readable(e)).arguments().items()
        ):
            is_table = isinstance(declared, Mapping)
            lines.append(
                f"  {name}: "
                + (", ".join(f"{k} = {v}" for k, v in declared.items()) if is_table else str(declared))
            )
        values = [f"{name} = {value:.10g}" for name, value in self._values.items()]
        values += [f"{name} = {expr}" for name, expr in self._ties.items()]
        return printable("\n".join([*lines, *(["  " + ", ".join(values)] if values else []), *self.notes]))

    def _repr_latex_(self) -> str | None:
        return f"$${self.latex()}$$" if len(self.states) <= _EQUATIONS_SHOWN else None

    def _definition(self) -> dict[str, Any]:
        """What a saved result holds of its model: the constructor's arguments, and the ties."""
        return {
            "equations": self._written,
            "states": self._written_states,
            "parameters": self._values,
            "ties": self._ties,
            "name": self.name,
            "description": self.description,
            "guess": self._guess,
            "history": self._history,
            "outputs": self._outputs,
            "notes": self.notes,
            **self._declared.arguments(),
        }

    def _apply_ties(self, formulas: Mapping[str, Any], known: Sequence[str]) -> None:
        """Substitute the ties everywhere, and build the system that results."""
        # Ties may come from a file, so they are substituted under the readers' limits.
        written = {se.Symbol(name): parameter_formula(name, value, known) for name, value in formulas.items()}
        ties = resolved(written, arithmetic.substituted)

        def tied(expressions: Mapping[str, Expr]) -> dict[str, Expr]:
            return {name: arithmetic.substituted(expr, ties) for name, expr in expressions.items()}

        self._written = tuple(arithmetic.substituted(expr, ties) for expr in self._written)
        self._history, self._outputs = tied(self._history), tied(self._outputs)
        self._ties = tied(self._ties) | {name: ties[se.Symbol(name)] for name in formulas}
        self._declared = self._declared.mapped(lambda expr, _: arithmetic.substituted(expr, ties))
        self._system = lower(self._written, self._written_states, list(self._values), self._declared)
        self._evaluate_delays()

    def _evaluate_delays(self) -> None:
        system = self._system
        self._vector = np.array(list(self._values.values()), dtype=float)
        check_integrals(system, self._vector)
        delays = derivatives_of(system).delays(self._vector)
        rounding = _DELAY_ROUNDING * np.abs(delays[np.isfinite(delays)]).max()
        named = [("delay", delay, value) for delay, value in zip(system.delays, delays, strict=True)]
        others = [("delay", lag.delay) for lag in system.lagged_parameters]
        others += [("memory's mean", chain.mean) for chain in system.chains]
        others += system.declared.constants()
        if others:
            values = Compiled(system.parameter_symbols, [expr for _, expr in others], optimise=False)
            named += [(*other, value) for other, value in zip(others, values(self._vector), strict=True)]
        for kind, expr, value in (each for k, each in enumerate(named) if k not in system.varying_slots):
            least, most, allowed = _ALLOWED.get(kind, (_TINY, _HUGE, "positive"))
            if not least - rounding * (kind == "delay") <= value <= most:
                fault = "negative" if value < 0 else "zero" if value == 0 else "too large"
                fault = fault if np.isfinite(value) else "not finite"
                raise InputError(
                    f"The {kind} {system.readable(expr)} is {fault} ({value:g}). It must be {allowed}."
                )
        if system.declared.period is not None:
            check_period(system, self._vector)
        self._delay_values = np.maximum(delays, 0.0)


def model_from_definition(parameters: Mapping[str, float], ties: Mapping[str, Expr], **others: Any) -> Model:
    """The inverse of `Model._definition`. The ties are in the equations already, so they are only noted."""
    model = Model(parameters=parameters, **others)
    model._ties = {name: parameter_formula(name, expr, list(parameters)) for name, expr in ties.items()}
    return model


def internals(model: Model) -> tuple[System, Derivatives, Floats]:
    """For contin's own layers: the structure, its compiled functions, and the parameter vector."""
    return model._system, derivatives_of(model._system), model._vector.copy()


def with_guess(model: Model, guess: Floats) -> Model:
    other = model.with_parameters()
    other._guess = model.state_vector(guess, "guess")
    return other


def is_forced(model: Model) -> bool:
    return model._system.declared.period is not None


def is_delay(model: Model, name: str) -> bool:
    return model._system.is_delay(model.parameter_index(name))


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"Expected a Model, not {type(model).__name__}. Make one with Model or load_model.")
    return model
