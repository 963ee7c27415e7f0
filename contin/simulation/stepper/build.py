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
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jitcdde
import numpy as np
import symengine as se

from contin.arrays import Floats
from contin.errors import ContinError
from contin.model.derivatives import Compiled, derivatives_of
from contin.model.notation import Expr, t, y
from contin.model.system import System
from contin.simulation.reading import lags_at, read_past
from contin.simulation.stepper import steps
from contin.simulation.stepper.switches import switches_of, watched

# jitcdde's error control overlooks NaN. C's fmin turns NaN into this slope, which it rejects.
_HUGE_SLOPE = 1e250
_LARGEST_C_INTEGER = 2**31 - 1
# The lines of jitcdde's source where the two templates go.
_HELPERS = "# define set_f_anchor_helper(i,value) (f_anchor_helper[i] = value)"
_METHODS = "static PyMethodDef dde_integrator_methods[] = {"
_ANCHOR_COPIES = "anchor f_anchor_helper["  # unused, and with many delays too large for the stack


class _Extended(jitcdde.jitcdde):  # type: ignore[misc]
    """Adds the templates to the source that jitcdde writes."""

    watched = 0

    def _compile_and_load(self, *args: Any, **kwargs: Any) -> None:
        source, templates = Path(self.sourcefile), Path(__file__).with_name("templates")
        values = vars(steps) | {"WATCHED": self.watched}
        constants = "".join(f"#define CONTIN_{name} {values[name]}\n" for name in values if name.isupper())
        method = '{"take_steps", (PyCFunction) take_steps, METH_VARARGS, NULL},'
        control = (templates / "steps.c").read_text()
        text = _replaced(source.read_text(), _HELPERS, constants + (templates / "past.c").read_text())
        text = text.replace(_ANCHOR_COPIES, f"static {_ANCHOR_COPIES}")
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

    places, atol = np.array([*system.variables.values()], dtype=int).reshape(-1, 2).T, _symbols("atol", size)
    switches = Compiled([t, *system.variables, *system.parameter_symbols, *atol], watched(system, atol))

    timed_reads = functools.cache(lambda parameters: derivatives.reads(np.array(parameters)))

    def read(time: float, now: Floats, controls: Sequence[float]) -> tuple[Floats, Floats, Floats]:
        """The states that the equations read, the parameters, and the units."""
        values = np.array(controls)
        parameters, delays = values[: len(system.parameters)], controls[len(system.parameters) : -2 * size]
        origin, unit = values[-2 * size :].reshape(2, size)
        if system.varying_slots or system.slope_slots:

            def solution(times: Floats) -> Floats:
                scaled = [core.get_state(at) if at != time else now for at in times]
                return np.asarray(origin + unit * np.array(scaled))

            return read_past(timed_reads(tuple(parameters)), solution, time), parameters, unit
        if system.timed_slots:
            delays = lags_at(timed_reads(tuple(parameters)), time).tolist()
        states = np.array([core.get_state(time - delay) if delay else now for delay in delays])
        return origin + unit * states, parameters, unit

    def watch(time: float, now: Floats) -> Floats:
        if not switches_of(system):
            return np.empty(0)
        states, parameters, unit = read(time, now, core.parameters)
        return switches(np.array([time]), states[tuple(places)], parameters, steps.DEPTH * unit)

    def slope(time: float, now: Floats, *controls: float) -> Floats:
        states, parameters, unit = read(time, now, controls)
        rates = derivatives.rhs(states, parameters, np.array(time)) / unit
        return np.asarray(np.fmax(np.fmin(rates, _HUGE_SLOPE), -_HUGE_SLOPE))

    core.f = slope  # jitcdde's own translation to Python fails on piecewise terms
    core.watch, core.take_steps = watch, functools.partial(steps.take_steps, core)
    return core


def _symbols(name: str, count: int) -> list[Expr]:
    return [se.Symbol(f"{name}{index}") for index in range(count)]


def _problem(system: System) -> Any:
    size = len(system.states)
    delays = _symbols("delay", len(system.delays))
    origins, units = _symbols("origin", size), _symbols("unit", size)
    lookups = {slot: se.Symbol(f"lookup{slot}") for slot, _ in system.variables.values() if slot}
    lags = [
        _printable(delay) if k in system.timed_slots else delays[k] for k, delay in enumerate(system.delays)
    ]
    swaps: dict[Expr, Expr] = {}
    helpers, unsought = [], set(lookups)
    for symbol, (slot, index) in system.variables.items():  # by slot, so a delay follows the reads in it
        if slot in unsought:
            unsought.remove(slot)
            if slot in system.varying_slots:
                lags[slot] = se.Symbol(f"lag{slot}")
                helpers.append((lags[slot], se.Max(_printable(system.delays[slot]).xreplace(swaps), 0.0)))
            helpers.append((lookups[slot], jitcdde.anchors(t - lags[slot])))
        if slot in system.slope_slots:
            helpers.append((symbol, units[index] * jitcdde.past_dy(t - lags[slot], index, lookups[slot])))
        elif slot:
            past = jitcdde.past_y(t - lags[slot], index, lookups[slot])
            value = se.Piecewise((past, lags[slot] > 0), (y(index), True))
            helpers.append((symbol, origins[index] + units[index] * value))
        else:
            swaps[symbol] = origins[index] + units[index] * y(index)
    rhs = [_printable(expr).xreplace(swaps) / unit for expr, unit in zip(system.rhs, units, strict=True)]
    rhs = [se.Max(se.Min(expr, _HUGE_SLOPE), -_HUGE_SLOPE) for expr in rhs]
    controls = [*system.parameter_symbols, *delays, *origins, *units]
    switches = watched(system, [steps.DEPTH * unit for unit in units])
    for index, expr in enumerate(switches):
        stored = se.Function("watch")(index, _printable(expr).xreplace(swaps))
        helpers.append((se.Symbol(f"watch{index}"), stored))
    problem = _Extended(rhs, control_pars=controls, max_delay=1.0, verbose=False)
    # The helpers are in order already. jitcdde would sort them by a recursion as deep as they are many.
    problem.helpers, problem.watched = helpers, len(switches)
    return problem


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
