"""A System in jitcdde's terms. Run as a program, this module compiles the System that it is sent.

Everything that can change between runs is a control parameter, so one compilation serves them all. They are,
in order: the model's parameters, the delays, and each state's origin and unit. jitcdde integrates
z = (x - origin)/unit, which gives each state its own absolute tolerance.
"""

import functools
import pickle
import shutil
import sys
import warnings
from pathlib import Path
from typing import Any

import jitcdde
import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.errors import ContinError
from contin.model.derivatives import derivatives_of
from contin.model.notation import Expr, t, y
from contin.model.system import System
from contin.simulation.stepper import steps

# jitcdde's error control overlooks NaN. C's fmin turns NaN into this slope, which it rejects.
_HUGE_SLOPE = 1e250
_LARGEST_C_INTEGER = 2**31 - 1
# The lines of jitcdde's source before which the two templates go.
_HELPERS, _METHODS = "# define get_f_helper(i)", "static PyMethodDef dde_integrator_methods[] = {"


class _Extended(jitcdde.jitcdde):  # type: ignore[misc]
    """Adds the templates to the source that jitcdde writes."""

    def _compile_and_load(self, *args: Any, **kwargs: Any) -> None:
        source, templates = Path(self.sourcefile), Path(__file__).with_name("templates")
        constants = [
            f"#define CONTIN_{name} {value}\n" for name, value in vars(steps).items() if name.isupper()
        ]
        method = '{"take_steps", (PyCFunction) take_steps, METH_VARARGS, NULL},'
        control = "".join(constants) + (templates / "steps.c").read_text()
        text = _replaced(source.read_text(), _HELPERS, (templates / "past.c").read_text() + _HELPERS)
        source.write_text(_replaced(text, _METHODS, control + _METHODS + method))
        super()._compile_and_load(*args, **kwargs)


def _replaced(source: str, line: str, lines: str) -> str:
    if (count := source.count(line)) != 1:
        raise ContinError(
            f"the C that jitcdde {jitcdde.__version__} writes has the line '{line}' {count} times, where "
            "contin needs it once; install another version of jitcdde"
        )
    return source.replace(line, lines)


def python_core(system: System, anchors: list[Any]) -> Any:
    """jitcdde's stepper in Python, for machines with no C compiler."""
    derivatives, size = derivatives_of(system), len(system.states)
    problem = jitcdde.jitcdde([0] * size, max_delay=1.0, verbose=False)
    problem.past.extend(anchors)
    problem.generate_lambdas(simplify=False)
    core = problem.DDE

    def slope(time: float, now: Floats, *controls: float) -> Floats:
        values = np.array(controls)
        parameters, delays = values[: len(system.parameters)], controls[len(system.parameters) : -2 * size]
        origin, unit = values[-2 * size :].reshape(2, size)
        states = np.array([core.get_state(time - delay) if delay else now for delay in delays])
        rates = derivatives.rhs(origin + unit * states, parameters, np.array(time)) / unit
        return np.asarray(np.fmax(np.fmin(rates, _HUGE_SLOPE), -_HUGE_SLOPE))

    core.f = slope  # jitcdde's own translation to Python fails on piecewise terms
    core.take_steps = functools.partial(steps.take_steps, core)
    return core


def _problem(system: System) -> Any:
    size = len(system.states)
    delays = [se.Symbol(f"delay{slot}") for slot in range(len(system.delays))]
    origins, units = ([se.Symbol(f"{name}{index}") for index in range(size)] for name in ("origin", "unit"))
    lookups = {slot: se.Symbol(f"lookup{slot}") for slot, _ in system.variables.values() if slot}
    swaps, helpers = {}, [(name, jitcdde.anchors(t - delays[slot])) for slot, name in lookups.items()]
    for symbol, (slot, index) in system.variables.items():
        if slot:
            past = jitcdde.past_y(t - delays[slot], index, lookups[slot])
            value = se.Piecewise((past, delays[slot] > 0), (y(index), True))
            helpers.append((symbol, origins[index] + units[index] * value))
        else:
            swaps[symbol] = origins[index] + units[index] * y(index)
    rhs = [_printable(expr).xreplace(swaps) / unit for expr, unit in zip(system.rhs, units, strict=True)]
    rhs = [se.Max(se.Min(expr, _HUGE_SLOPE), -_HUGE_SLOPE) for expr in rhs]
    controls = [*system.parameter_symbols, *delays, *origins, *units]
    return _Extended(rhs, helpers=helpers, control_pars=controls, max_delay=1.0, verbose=False)


def _printable(expr: Expr) -> Expr:
    """`expr` without the whole numbers that C would overflow, or divide as integers."""
    if expr.is_Number:
        is_long = expr.is_Rational and max(abs(expr.p), expr.q) > _LARGEST_C_INTEGER
        return se.Float(float(expr)) if is_long else expr
    args = [_printable(arg) for arg in expr.args]
    if isinstance(expr, se.Piecewise):
        values = [se.Float(float(value)) if value.is_Number else value for value in args[::2]]
        return se.Piecewise(*zip(values, args[1::2], strict=True))
    return expr.func(*args) if tuple(args) != tuple(expr.args) else expr


def _compile(name: str, destination: str) -> None:
    warnings.simplefilter("ignore")
    problem = _problem(pickle.load(sys.stdin.buffer))
    # jitcdde's own flags tie the code to this processor and drop NaN, and are no faster.
    flags = ["/O2"] if sys.platform == "win32" else ["-std=c11", "-O2", "-g0", "-w"]
    problem.compile_C(simplify=False, modulename=name, extra_compile_args=flags)
    shutil.copyfile(problem.jitced.__file__, destination)


if __name__ == "__main__":
    _compile(*sys.argv[1:])
