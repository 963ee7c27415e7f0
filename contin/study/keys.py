"""The keys of claims and analyses in a study file, and how each value is read.

Study files are kept for years: add keys here, and never change what one means.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

from contin.errors import InputError, finite_interval, unknown_name
from contin.formats.text.equations import respelt
from contin.formats.text.source import shortened
from contin.formats.text.values import Number, read_number, read_range
from contin.model.names import declared_name
from contin.study.expressions import formula_function, read_with_adjoints
from contin.study.setting import Setting

Reader: TypeAlias = Callable[[Any, Setting], Any]

_MOST_DRAWN = 10
NORMAL_FORM_NAMES = ("speed", "l1", "c1", "g20", "g11", "g02", "g21", "C1", "mu2", "beta2", "T2")


class Kind(NamedTuple):
    """The options that a claim or analysis takes, and the options or settings that it cannot do without."""

    options: str = ""
    needs: str = ""
    varies: int = 0  # the number of parameters in `vary`, if it reads them
    read: Reader | None = None  # for what a claim states


def table(value: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"Give a table, such as {{ {example} }}.")
    return value


def text(value: Any, _: Setting | None = None) -> str:
    if isinstance(value, Mapping | list | bool):
        raise InputError("Give text, in quotes.")
    return value.text if isinstance(value, Number) else str(value)


def _formula(value: Any, _: Setting | None = None) -> str:
    """Text keeps its place in the file, so that errors can point there."""
    return value if isinstance(value, str) else text(value)


def formulas(value: Any, _: Setting | None = None) -> dict[str, str]:
    return {str(name): _formula(item) for name, item in table(value, 'x = "2*y"').items()}


def states(value: Any, setting: Setting) -> tuple[str, ...]:
    names = tuple(_name(item, "state", setting.model.states) for item in _listed(value))
    if len(set(names)) < len(names):
        raise InputError("Name each state once.")
    return names


def by_state(value: Any, setting: Setting) -> dict[str, Any]:
    """A table by state, from such a table or from a list in the order of the states."""
    names = setting.model.states
    if isinstance(value, Mapping):
        return {
            _name(key, "state", names): item for key, item in respelt(table(value, "S = 1"), [*names]).items()
        }
    setting.model.state_vector([1.0] * len(_listed(value)), "list")
    return dict(zip(names, _listed(value), strict=False))


def parameter_ranges(value: Any, setting: Setting) -> dict[str, tuple[float, float]]:
    ranges = _ranges(value, [*setting.model.parameters])
    for name in ranges:
        setting.model.parameter_index(name)
    if len(ranges) > 2:
        raise InputError("Give one parameter or two.")
    return ranges


def _ranges(value: Any, names: list[str]) -> dict[str, tuple[float, float]]:
    def interval(name: str, ends: Any) -> tuple[float, float]:
        what = f"the range of {name}"
        if isinstance(ends, str):
            return read_range(ends, what)
        return finite_interval([read_number(end, what) for end in _listed(ends)], what.capitalize())

    return {name: interval(name, ends) for name, ends in respelt(table(value, "tau = [0, 8]"), names).items()}


def _state_ranges(value: Any, setting: Setting) -> dict[str, tuple[float, float]]:
    return by_state(_ranges(value, [*setting.model.states]), setting)


def _listed(value: Any) -> list[Any]:
    if value == []:
        raise InputError("The list is empty. Give at least one value.")
    return value if isinstance(value, list) else [value]


def _name(value: Any, kind: str, known: Sequence[str]) -> str:
    if (name := declared_name(text(value), known)) not in known:
        raise unknown_name(kind, shortened(name), known)
    return name


def _choice(*words: str) -> Reader:
    return lambda value, _: _name(value, "word", words)


def _flag(value: Any, _: Setting) -> bool:
    if not isinstance(value, bool):
        raise InputError("Write true or false, without quotes.")
    return value


def _whole(least: int, most: int) -> Reader:
    def read(value: Any, _: Setting) -> int:
        number = read_number(value, "the value")
        if not (number.is_integer() and least <= number <= most):
            raise InputError(f"Give a whole number from {least} to {most}, not {number:g}.")
        return int(number)

    return read


def _number(value: Any, _: Setting) -> float:
    return float(read_number(value, "the value"))


def _positive(value: Any, setting: Setting) -> float:
    if (number := _number(value, setting)) <= 0:
        raise InputError(f"Give a positive number, not {number:g}.")
    return number


def _shown_states(value: Any, setting: Setting) -> tuple[str, ...]:
    known = [*setting.model.states, *setting.model.outputs]
    return tuple(_name(item, "state", known) for item in _listed(value))


def _drawn_states(value: Any, setting: Setting) -> tuple[str, ...]:
    if len(names := _shown_states(value, setting)) > _MOST_DRAWN:
        raise InputError(f"One figure holds up to {_MOST_DRAWN} states. Share them among several.")
    return names


def _phase(value: Any, setting: Setting) -> tuple[str, ...]:
    if value is False:
        return ()
    if len(names := _shown_states(value, setting)) not in (2, 3):
        raise InputError("Give two states or three, or false for no phase portrait.")
    return names


def _printed(value: Any, _: Setting | None = None) -> Decimal:
    """A number with the digits that were written."""
    number = read_number(value, "the value")
    if isinstance(number, Number):
        return Decimal(number.text)
    if not isinstance(value, int):
        raise InputError("Write the number out in digits, since it is judged to the digits given.")
    return Decimal(value)


def _printed_list(value: Any, _: Setting) -> list[Decimal]:
    return [_printed(item) for item in _listed(value)]


def _printed_or_formula(at_crossing: bool = False) -> Reader:
    def read(value: Any, setting: Setting) -> Decimal | str:
        if isinstance(value, float) and not isinstance(value, Number):
            return repr(read_number(value, "the value"))  # a bare fraction, such as 1/3, is exact
        if isinstance(value, str) and not _is_digits(value):
            formula_function(value, setting.model, setting.definitions, at_crossing)
            return value
        return _printed(value)

    return read


def _is_digits(value: str) -> bool:
    try:
        return isinstance(read_number(value, "the value"), Number)
    except InputError:
        return False


def _equilibrium(value: Any, setting: Setting) -> dict[str, Decimal | str]:
    return {name: _printed_or_formula()(item, setting) for name, item in by_state(value, setting).items()}


def _values(value: Any, setting: Setting) -> dict[str, Decimal]:
    for formula in table(value, "criterion = -0.3940"):
        formula_function(formula, setting.model, setting.definitions, len(setting.vary) == 1)
    return {formula: _printed(number) for formula, number in value.items()}


def _windows(value: Any, _: Setting) -> list[tuple[Decimal, Decimal]]:
    windows = []
    for pair in value if isinstance(_listed(value)[0], list) else [value]:
        if not (isinstance(pair, list) and len(pair) == 2):
            raise InputError("Give a window as [low, high] or [low, inf], or a list of such windows.")
        windows.append((_printed(pair[0]), Decimal("inf") if pair[1] == math.inf else _printed(pair[1])))
    ends = [end for window in windows for end in window]
    if ends != sorted(set(ends)):
        raise InputError("Give the ends of the windows in increasing order.")
    return windows


def _pattern(value: Any, setting: Setting) -> bool | int | str:
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and not value.isdigit():
        return _name(value, "pattern", ("none", "stationary", "uniform oscillation", "oscillating"))
    return int(_whole(1, 10_000)(value, setting))


def _normal_form(value: Any, _: Setting) -> dict[str, list[Decimal]]:
    numbers = {}
    for key, item in table(value, "mu2 = 7.2045").items():
        name = _name(key, "quantity", NORMAL_FORM_NAMES)
        numbers[name] = [_printed(part) for part in _listed(item)]
        is_real = name in ("l1", "mu2", "beta2", "T2")
        if len(numbers[name]) != 2 - is_real:
            raise InputError(f"Give {name} as {'one number' if is_real else '[real part, imaginary part]'}.")
    return numbers


def _adjoint(value: Any, setting: Setting) -> dict[str, str]:
    model, equations = setting.model, formulas(value)
    if len(equations) != len(model.states):
        raise InputError(f"Give one adjoint equation for each of {', '.join(model.states)}, in that order.")
    for formula in equations.values():
        read_with_adjoints(formula, setting, list(equations))
    return equations


OPTIONS: dict[str, Reader] = {
    "against": _choice("R0"),
    "bounds": _state_ranges,
    "controls": lambda value, setting: _ranges(value, [*setting.model.parameters]),
    "count": _whole(1, 50),
    "crossing": _whole(1, 10_000),
    "doublings": _whole(0, 6),
    "duration": _positive,
    "horizon": _positive,
    "min_real": _number,
    "modes": lambda value, setting: [_whole(0, 10_000)(item, setting) for item in _listed(value)],
    "of": _choice("threshold", "R0"),
    "over": parameter_ranges,
    "phase": _phase,
    "points": _whole(2, 1000),
    "orbits": _flag,
    "profiles": lambda value, setting: [_number(item, setting) for item in _listed(value)],
    "running_cost": _formula,
    "runs": _whole(1, 10_000),
    "samples": _whole(0, 10_000),
    "spread": _positive,
    "state": lambda value, setting: _name(value, "state", setting.model.states),
    "states": _drawn_states,
    "terminal_cost": _formula,
    "tolerance": _positive,
}

_FORMULA, _RUNS = "samples spread tolerance", "runs duration bounds"

CLAIMS = {
    "equilibrium": Kind(_FORMULA, read=_equilibrium),
    "positive_equilibria": Kind(read=_whole(0, 10_000)),
    "R0": Kind(_FORMULA, "infected", read=_printed_or_formula()),
    "values": Kind("crossing", read=_values),
    "polynomial": Kind(read=_printed_list),
    "threshold": Kind(f"crossing {_FORMULA}", varies=1, read=_printed_or_formula(at_crossing=True)),
    "frequency": Kind(f"crossing {_FORMULA}", varies=1, read=_printed_or_formula()),
    "direction": Kind("crossing", varies=1, read=_choice("supercritical", "subcritical")),
    "normal_form": Kind("crossing", varies=1, read=_normal_form),
    "fold": Kind(varies=1, read=_printed),
    "branch_point": Kind(varies=1, read=_printed),
    "mode": Kind("crossing", varies=1, read=_whole(0, 10_000)),
    "turing": Kind(varies=1, read=_printed),
    "turing_mode": Kind("crossing", varies=1, read=_whole(1, 10_000)),
    "pattern": Kind("duration", "duration", read=_pattern),
    "stable": Kind(read=_flag),
    "oscillates": Kind("duration", read=_flag),
    "stable_for_every_delay": Kind(varies=1, read=_flag),
    "unstable_window": Kind(varies=1, read=_windows),
    "permanent": Kind(_RUNS, read=_flag),
    "dies_out": Kind(_RUNS, read=states),
    "globally_stable": Kind(_RUNS, read=_flag),
    "adjoint": Kind("controls running_cost", "controls running_cost", read=_adjoint),
}

ANALYSES = {
    "equilibria": Kind("bounds"),
    "R0": Kind("over", "infected"),
    "characteristic_equation": Kind("modes"),
    "dispersion": Kind(),
    "patterns": Kind("state", varies=1),
    "spectrum": Kind("min_real"),
    "thresholds": Kind("state", varies=1),
    "delay_cases": Kind(varies=2),
    "normal_form": Kind("crossing", varies=1),
    "sensitivity": Kind("of crossing", "of"),
    "diagram": Kind("state against", varies=1),
    "chart": Kind("points orbits", varies=2),
    "map": Kind("points", varies=2),
    "orbits": Kind("crossing state profiles doublings points", varies=1),
    "simulation": Kind("duration states phase", "duration"),
    "orbit_diagram": Kind("state points duration", varies=1),
    "lyapunov": Kind("count duration"),
    "long_run": Kind(f"state {_RUNS}"),
    "control": Kind("controls running_cost terminal_cost horizon", "controls running_cost horizon"),
}
