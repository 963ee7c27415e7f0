"""The growth rate and frequency of a small perturbation of an equilibrium, measured from runs alone.

The model's own nonlinear equations are integrated. No Jacobian and no characteristic equation is used, so the
result is an independent check on the rightmost root.
"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Floats
from contin.equilibria.equilibrium import Equilibrium, require_equilibrium
from contin.errors import positive_number, warn, whole_number
from contin.model.kinds import checks_kinds
from contin.model.model import internals
from contin.results.base import Columns, Result
from contin.simulation.caputo.response import measured_response
from contin.simulation.history import read_history
from contin.simulation.modes import leading_exponent
from contin.simulation.pieces import Pieces
from contin.simulation.reading import longest_lag
from contin.simulation.run import start
from contin.simulation.scales import probed_rate
from contin.simulation.stepper.integrator import StepFailure

_log = logging.getLogger(__name__)

# Two runs, as (relative size of the perturbation, rtol). They share no error, so their gap measures it.
# Near 1e-7, the square root of rounding, nonlinear terms and rounding disturb a perturbation alike.
_RUNS = ((1e-7, 1e-8), (3e-7, 1e-7))
# A perturbation that has changed by this factor is scaled back, to stay linear and above rounding.
_BAND = 10.0
_ROUNDING = 1e-15  # of the equilibrium's values
_RANGE = 1e100  # a total change past this ends the run, well before its square would overflow
# What is left after decay by this factor may be the shift of a conserved total, which never decays.
_CONSERVED_RANGE = 1e3
_FIRST_DELAYS, _FIRST_E_FOLDS = 2, 4  # the first record, in delays and in the fastest time scale
_DOUBLINGS, _STEPS = 40, 400_000  # time scales 1e12 apart, and about a second's work
_RESOLVED = 12.0  # |λ|·time, before which close modes can pass for one
_FINEST, _RELIABLE = 3e-6, 1e-3  # errors as shares of |λ|: about the best to be had, and when to warn
_FINEST_WITH_TAIL = 1e-4  # with Caputo derivatives
_SAFETY = 3.0  # the gap between two estimates may be smaller than the error of either
_LINEAR = 1e-6  # the share of nonlinear terms allowed in the kick of a zero state: below `_FINEST`


@dataclass(frozen=True, eq=False, repr=False)
class GrowthRate(Result):
    """A small perturbation behaves as exp(rate·t)·cos(omega·t).

    The errors are three times the gap between two independent runs, or between a run and its first half.
    `reliable` is False when they exceed a thousandth of |rate + i·omega|.

    With Caputo derivatives it also has a tail that decays as a power of t. If no mode shows above that,
    the decay is `algebraic`, and the rate and frequency are NaN.
    """

    equilibrium: Equilibrium
    rate: float
    omega: float
    rate_error: float
    omega_error: float
    duration: float
    reliable: bool
    algebraic: bool = False

    @property
    def stable(self) -> bool | None:
        """Whether perturbations decay; None if the rate is within its error of zero."""
        if self.algebraic:
            return True
        return self.rate < 0 if abs(self.rate) > self.rate_error else None

    def _title(self) -> str:
        verdict = {True: "decays", False: "grows", None: "neither clearly grows nor decays"}[self.stable]
        return f"A small perturbation {verdict} (simulated to t = {self.duration:.6g})"

    def _columns(self) -> Columns:
        errors = [self.rate_error, self.omega_error]
        return {"quantity": ["growth rate", "frequency"], "value": [self.rate, self.omega], "error": errors}

    def _notes(self) -> list[str]:
        doubt = "The runs did not single out one leading mode, so the measured growth rate is unreliable."
        tail = "It decays as a power of t, as Caputo derivatives make it, and no mode shows above that."
        return [tail] if self.algebraic else [] if self.reliable else [doubt]

    def _details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("rate", "omega", "stable", "reliable", "duration")}


@checks_kinds
def growth_rate(equilibrium: Equilibrium, *, tolerance: float = 1e-5, seed: int = 0) -> GrowthRate:
    """Kick an equilibrium slightly, simulate, and measure the leading mode of the response.

    Parameters
    ----------
    equilibrium
        The kick keeps its conserved totals, so their structural zero roots are left out.
    tolerance
        The runs go on until the errors are below this share of |rate + i·omega|, and the sign is clear.
    seed
        For the direction of the kick.

    Returns
    -------
    GrowthRate
        Its `rate` and `omega` estimate the real and imaginary parts of the rightmost characteristic root.
    """
    random = np.random.default_rng(whole_number(seed, "seed", 0))
    wanted = min(positive_number(tolerance, "The tolerance"), _RELIABLE / 2)
    system, _, parameters = internals(require_equilibrium(equilibrium).model)
    sizes = _linear_sizes(equilibrium)
    scale = 1 / (probed_rate(system, parameters, equilibrium.state, sizes) or 1.0)
    if system.declared.orders:
        return _with_caputo(equilibrium, sizes, 1 / scale, max(wanted, _FINEST_WITH_TAIL), random)
    runs = [_Response(equilibrium, size * sizes, rtol, scale, random) for size, rtol in _RUNS]
    root, gap, reached = _measured(runs, scale, wanted, random)
    floor = _BAND * _RUNS[1][1] * abs(root) + _ROUNDING / _RUNS[0][0] / scale
    errors = np.nan_to_num([gap.real + floor, gap.imag + floor], nan=np.inf, posinf=np.inf).tolist()
    reliable = bool(max(errors) < _RELIABLE * abs(root))
    result = GrowthRate(equilibrium, root.real, root.imag, errors[0], errors[1], reached, reliable)
    for note in result._notes():
        warn(note)
    return result


def _with_caputo(
    equilibrium: Equilibrium, sizes: Floats, rate: float, wanted: float, random: np.random.Generator
) -> GrowthRate:
    kicks = [_kick(equilibrium, sizes, random) for _ in _RUNS]
    root, gap, reached, has_faded = measured_response(equilibrium, sizes, kicks, rate, wanted, random)
    errors = np.nan_to_num(
        np.array([gap.real, gap.imag]) + _FINEST * abs(root), nan=np.inf, posinf=np.inf
    ).tolist()
    reliable = bool(max(errors) < _RELIABLE * abs(root))
    if has_faded and not reliable:
        return GrowthRate(equilibrium, np.nan, np.nan, np.inf, np.inf, reached, True, algebraic=True)
    result = GrowthRate(equilibrium, root.real, root.imag, errors[0], errors[1], reached, reliable)
    for note in result._notes():
        warn(note)
    return result


def _kick(equilibrium: Equilibrium, sizes: Floats, random: np.random.Generator) -> Floats:
    """In units of the sizes. It keeps the totals, and makes no empty state negative."""
    kick = random.uniform(0.3, 1.0, len(sizes)) * random.choice([-1, 1], len(sizes))
    kick = np.where(equilibrium.state == 0, np.abs(kick), kick)
    laws = equilibrium.conserved.reshape(-1, len(sizes)) * sizes
    return np.asarray(kick - np.linalg.pinv(laws) @ laws @ kick)


def _measured(
    runs: list["_Response"], scale: float, wanted: float, random: np.random.Generator
) -> tuple[complex, complex, float]:
    """Double the time until the estimates agree: the exponent, its error by parts, and the time reached."""
    first, second = runs

    def exponent(run: _Response, end: float) -> complex:
        return leading_exponent(run.signal, end / 2, end, scale, random)

    def gap(*others: complex) -> complex:
        gaps = root - np.array(others)
        return _SAFETY * complex(np.abs(gaps.real).max(), np.abs(gaps.imag).max())

    def precise(error: complex) -> bool:
        signed = error.real < abs(root.real) / _SAFETY or abs(error) < _FINEST * abs(root)
        return signed and abs(error) < wanted * abs(root) and abs(root) * reached > _RESOLVED

    end, previous = max(_FIRST_DELAYS * first.integrator.window, _FIRST_E_FOLDS * scale), complex(np.nan)
    for doubling in range(1, _DOUBLINGS + 1):
        reached = first.extend(end)
        root = exponent(first, reached)
        _log.debug("A perturbation followed to t = %.6g has the exponent %s", reached, root)
        if reached < end:  # the record before may be nearly the same one
            previous = exponent(first, 2 * reached / 3)
        last = reached < end or first.integrator.steps > _STEPS or doubling == _DOUBLINGS
        if last or precise(gap(previous)):
            error = gap(previous, exponent(second, second.extend(reached)))
            if last or precise(error):
                break
        previous, end = root, 2 * end
    return root, error, reached


class _Response:
    """The departure from equilibrium after a random kick, scaled back whenever it leaves the linear range."""

    def __init__(
        self, equilibrium: Equilibrium, sizes: Floats, rtol: float, scale: float, random: np.random.Generator
    ) -> None:
        model, state = equilibrium.model, equilibrium.state
        kick = _kick(equilibrium, sizes, random)
        self._sizes, self._interval, self._gain = sizes, scale / 2, 1.0
        self._least = 1 / (_CONSERVED_RANGE if len(equilibrium.conserved) else _RANGE)
        self._parts: list[Pieces] = []
        (system, derivatives, parameters), window = internals(model), longest_lag(model)
        if system.varying_slots:  # so long that the integrator never fetches a past from before a rescaling
            window = 2 * float(derivatives.delays(parameters, state).max())
        # A state whose derivative is read cannot jump, so there the kick has always been present.
        past = read_history(model, kick * sizes * bool(system.slope_slots), window, rtol)
        atol = rtol / _BAND * sizes + _ROUNDING * np.abs(state)
        self.integrator = start(model, past, scale, rtol, atol=atol, initial=kick * sizes, origin=state)

    def extend(self, end: float) -> float:
        """Run on towards `end`, and return the time reached."""
        integrator, level = self.integrator, 1.0
        while integrator.time < end and self._least < self._gain < _RANGE:
            try:
                part = integrator.advance(min(end, integrator.time + self._interval))
            except StepFailure:
                break
            self._parts.append(part.with_samples(part.samples / self._sizes * self._gain))
            past = integrator.past
            recent = np.concatenate([past.samples, part.since((part.start + part.end) / 2).samples])
            before, level = level, float(np.abs(recent / self._sizes).max())
            if not level > 0:
                break
            self._interval *= 1.5 if _BAND**-0.5 < level / before < _BAND**0.5 else 0.7
            self._interval = min(self._interval, end)
            if not 1 / _BAND < level < _BAND:
                integrator.restart(past.with_samples(past.samples / level))
                self._gain, level = self._gain * level, 1.0
        self._parts = [Pieces.joined(self._parts)] if self._parts else []
        return min(end, self._parts[0].end) if self._parts else 0.0

    def signal(self, times: Floats) -> Floats:
        return self._parts[0](times) if self._parts else np.zeros((*times.shape, len(self._sizes)))


def _linear_sizes(equilibrium: Equilibrium) -> Floats:
    """Each state's value; for one that is zero, the size at which the equations stop being linear in it."""
    _, derivatives, parameters = internals(equilibrium.model)
    state, sizes = equilibrium.state, np.abs(equilibrium.state)
    trials = (sizes.max() or 1.0) * 10.0 ** -np.arange(20)
    for index in np.flatnonzero(sizes < _ROUNDING * 100 * sizes.max() if sizes.any() else sizes == 0):
        moved = np.tile(state, (3, len(trials), 1))
        moved[:, :, index] += np.outer([0, 1, 2], _RUNS[0][0] * trials)
        states = derivatives.at_rest(moved)
        rest, once, twice = derivatives.rhs(states, parameters)
        rounding = _ROUNDING * derivatives.term_sizes(states[2], parameters)
        with np.errstate(invalid="ignore"):
            linear = (np.abs(twice - 2 * once + rest) <= _LINEAR * np.abs(once - rest) + rounding).all(axis=1)
        sizes[index] = trials[np.argmax(linear)] if linear.any() else trials[0]
    return sizes
