"""What a model states beside its right-hand sides: Caputo orders, diffusion, a period and pulses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from contin.errors import InputError, suggestion, unknown_name
from contin.model.inputs import as_expression
from contin.model.names import declared_name
from contin.model.notation import Expr, calls, t

BOUNDARIES = ("neumann", "dirichlet")
TABLES = {"orders": "order of", "diffusion": "diffusivity of", "pulses": "pulse of"}
NUMBERS = ("length", "period")


@dataclass(frozen=True)
class Declarations:
    """The tables are by state name. A state that is left out has order 1, stays put, and does not jump."""

    orders: Mapping[str, Expr] = field(default_factory=dict)
    diffusion: Mapping[str, Expr] = field(default_factory=dict)
    length: Expr | None = None
    boundary: str | None = None
    period: Expr | None = None
    pulses: Mapping[str, Expr] = field(default_factory=dict)

    def arguments(self) -> dict[str, Any]:
        """Those of Model's keyword arguments that were given."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: v for name, v in values.items() if (v if name in TABLES else v is not None)}

    def mapped(self, change: Callable[[Expr, str], Expr]) -> "Declarations":
        """With `change(expression, what it is)` in place of each expression."""
        changed: dict[str, Any] = {
            name: {state: change(expr, f"{what} {state}") for state, expr in getattr(self, name).items()}
            for name, what in TABLES.items()
        }
        changed |= {name: change(v, name) for name in NUMBERS if (v := getattr(self, name)) is not None}
        return replace(self, **changed)

    def constants(self) -> Iterator[tuple[str, Expr]]:
        """Each expression that holds parameters only, with what it is."""
        yield from (("order", expr) for expr in self.orders.values())
        yield from (("diffusivity", expr) for expr in self.diffusion.values())
        yield from ((name, expr) for name in NUMBERS if (expr := getattr(self, name)) is not None)


def declarations(states: Sequence[str], inline: Callable[[Expr], Expr], **given: Any) -> Declarations:
    """From Model's keyword arguments. `inline` writes out the helpers."""
    refuse_other_spaces(given["diffusion"], given["length"])
    for name in TABLES:
        given[name] = _by_state(given[name], name, states)
    if given["diffusion"] and given["boundary"] is None:
        given["boundary"] = BOUNDARIES[0]
    declared = Declarations(**given).mapped(lambda value, what: inline(as_expression(value, f"The {what}")))
    for what, expr in declared.constants():
        if what == "diffusivity" and calls(expr):
            raise InputError("A diffusivity that depends on a state, as in taxis, is not supported.")
        if calls(expr) or t in expr.free_symbols:
            raise InputError(f"The {what} of a model must be a number or an expression of parameters.")
    if declared.diffusion and declared.length is None:
        raise InputError("A model with diffusion needs the `length` of its domain.")
    if not declared.diffusion and (declared.length is not None or declared.boundary is not None):
        raise InputError("A length or a boundary needs `diffusion`: a diffusivity for at least one state.")
    if declared.boundary is not None and declared.boundary not in BOUNDARIES:
        raise InputError(
            f"Unknown boundary {declared.boundary!r}. {suggestion(declared.boundary, BOUNDARIES)}"
        )
    if declared.pulses and declared.period is None:
        raise InputError("A model with pulses needs their `period`.")
    return replace(declared, orders={state: q for state, q in declared.orders.items() if q - 1 != 0})


def refuse_other_spaces(diffusion: Any, length: Any) -> None:
    entries = [*diffusion, *diffusion.values()] if isinstance(diffusion, Mapping) else diffusion
    if _is_several(entries) and any(map(_is_several, entries)):
        raise InputError("Cross-diffusion is not supported. Give each state one diffusivity of its own.")
    if _is_several(length):
        raise InputError("Domains of two or more dimensions are not supported. Give one length.")


def _is_several(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple) or bool(getattr(value, "ndim", 0))


def _by_state(table: Any, name: str, states: Sequence[str]) -> dict[str, Any]:
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        if name == "pulses":
            raise InputError("Give the pulses as a dict: for each state that jumps, its value afterwards.")
        return dict.fromkeys(states, table)
    named = {declared_name(str(key), states): value for key, value in table.items()}
    for state in named.keys() - set(states):
        raise unknown_name("state", state, states)
    return {state: named[state] for state in states if state in named}
