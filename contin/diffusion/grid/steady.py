"""Steady states that vary in space, and their roots: the engine on finer grids until two of them agree."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from inspect import unwrap

import numpy as np

from contin.arrays import Bools, Floats
from contin.diffusion.grid.domain import Domain, relative
from contin.diffusion.grid.given import Given
from contin.diffusion.grid.grids import CosineGrid, LobattoGrid, SpectralGrid
from contin.diffusion.grid.profile import FLAT, Profile, profile_of
from contin.diffusion.modes.spectrum import fields_of
from contin.diffusion.modes.tail import Tail
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.solve import damped_newton, find_equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.errors import ConvergenceError, InputError, collected_warnings, warn
from contin.model.model import Model, internals
from contin.stability.spectrum import Spectrum, characteristic_roots

_log = logging.getLogger(__name__)

_COUNTS = (12, 16, 22, 30, 42, 58, 80, 110, 150)
_MOST_UNKNOWNS = 330  # a branch of these takes minutes
# Two grids agree on a profile to the first share, and on a root to the second. The finer is far better still.
_SAME_PROFILE, SAME_NUMBER = 1e-9, 3e-8
# A grid is tried once the last coefficients of a guess are below this share.
_ROUGHLY = 1e-2
_SPARE_NODES = 4  # beyond the highest mode that may be unstable
GATHERING = (
    "Somewhere the states that do not diffuse are not stable by themselves. Roots then gather on, near or "
    "right of the imaginary axis, and no grid can count them."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProfileSpectrum(Spectrum):
    """The `Spectrum` of a steady state that varies in space. `errors` leave out that of the grid."""

    _unresolved: tuple[str, ...]

    def _doubts(self) -> list[str]:
        return [*self._unresolved, *super()._doubts()[bool(self._unresolved) :]]

    def _notes(self) -> list[str]:
        zeros = "Left out of the verdict: a root at zero for each total that is conserved."
        still = (
            "States that do not diffuse have roots at each position, and one node's stand for those near it."
        )
        is_mixed = isinstance(self.equilibrium, Profile) and not self.equilibrium._domain.rates.all()
        return [zeros] * bool(self.structural.any()) + [still] * is_mixed + self._doubts()


def domains(model: Model, least: float = 0) -> Iterator[Domain[SpectralGrid]]:
    """Ever finer ones, of at least so many nodes."""
    boundary = str(internals(model)[0].declared.boundary)
    counts = [count for count in _COUNTS if count * len(model.states) <= _MOST_UNKNOWNS]
    if len(counts) < 2:
        most = _MOST_UNKNOWNS // _COUNTS[1]
        raise InputError(f"Steady states that vary in space are found for models of up to {most} states.")
    for count in counts:
        if count >= min(least, counts[-2]):
            yield Domain(model, (CosineGrid if boundary == "neumann" else LobattoGrid)(count, boundary))


def nodes_needed(domain: Domain[SpectralGrid], unknowns: Floats, parameters: Floats) -> float:
    """To hold every mode that would be unstable at the state of any node; infinite if there is no bound.

    `unknowns` and `parameters` have a row for each steady state.
    """
    states = domain.by_state(unknowns).swapaxes(1, 2).reshape(-1, len(domain.rates))
    tail = Tail(internals(domain.model)[1], states, parameters.repeat(domain.grid.count, axis=0))
    with np.errstate(all="ignore"):
        highest = float(tail.highest_modes().max())
    return highest * (np.pi / 2 if isinstance(domain.grid, LobattoGrid) else 1) + _SPARE_NODES


def too_few_nodes(needed: float, grid: SpectralGrid) -> list[str]:
    if needed == np.inf:
        return [GATHERING]
    return [f"Modes too fine for a grid of {grid.count} nodes may be unstable too."] * (needed > grid.count)


def find_profile(model: Model, guess: Given) -> Equilibrium:
    """A `Profile`; or between no-flux ends, a constant state if that is where the guess leads."""
    coarser: Profile | None = None
    gap, ladder = np.inf, list(domains(model))
    for domain in ladder:
        grid = domain.grid
        start = guess(np.zeros(1), grid.nodes)[0]
        if grid.boundary == "dirichlet" and not guess.in_space:
            start = start * np.where(domain.rates > 0, np.sin(np.pi * grid.nodes)[:, None], 1.0)
        if coarser is None and domain not in ladder[-2:] and not _holds(domain, guess):
            continue
        _log.info("Looking for the steady state on %d nodes", grid.count)
        found = None if coarser is None else on_grid(coarser, domain)
        if found is None:
            try:
                with collected_warnings():
                    found = find_equilibrium(domain.written_out, start.T.ravel())
            except ConvergenceError:
                if coarser is None and grid.count > _COUNTS[2]:
                    break
                coarser = None
                continue
        values, sizes = domain.by_state(found.state), domain.sizes(found.state)
        if grid.boundary == "neumann" and relative(np.ptp(values, axis=1), sizes) < FLAT:
            return unwrap(find_equilibrium)(model, values.mean(axis=1))  # type: ignore[no-any-return]
        if coarser is not None:
            gap = relative(coarser(domain.length * grid.nodes) - values.T, sizes)
            if gap < _SAME_PROFILE:
                return coarser
        coarser = profile_of(found, model, grid)
    if coarser is None or gap > _ROUGHLY:
        raise ConvergenceError(
            "No steady state that two grids agree on was found from this guess. There may be none, or it may "
            "be too steep for the grids. Try another guess, such as the end of a simulation."
        )
    warn(
        doubt := f"The two finest grids differ by {gap:.0e} of the states' sizes, so expect no more accuracy."
    )
    return replace(coarser, _remarks=(doubt,))


def _holds(domain: Domain[SpectralGrid], guess: Given) -> bool:
    """Whether the grid can show the guess, judged between its nodes too."""
    grid, now = domain.grid, np.zeros(1)
    at_nodes, between = guess(now, grid.nodes)[0], guess(now, grid.sampling(3))[0]
    misses = grid.evaluate(at_nodes.T, grid.sampling(3), False).T - between
    return relative(misses, np.ptp(between, axis=0) + FLAT * np.abs(between).max(axis=0)) < 10 * _ROUGHLY


def on_grid(
    steady: Equilibrium, domain: Domain[SpectralGrid], is_singular: bool = False
) -> Equilibrium | None:
    """A steady state as an equilibrium of the model written out on this grid; None if it is lost there.

    One that `is_singular`, at a branch point, is only interpolated.
    """
    model, grid, start = domain.written_out, domain.grid, steady.state.repeat(domain.grid.count)
    if isinstance(steady, Profile):
        if steady._grid == grid:
            return Equilibrium(model, steady._unknowns, steady._laws)
        start = steady(domain.length * grid.nodes).T.ravel()
    with np.errstate(all="ignore"):
        equations = SteadyEquations(model, start)
        state = start if is_singular else damped_newton(equations, start)
    return None if state is None else Equilibrium(model, state, equations.conserved)


def profile_roots(profile: Profile, min_real: float | None) -> ProfileSpectrum:
    """The roots as far left as two grids agree on them."""
    needed = nodes_needed(profile._domain, profile._unknowns[None], internals(profile.model)[2][None])
    coarser = found = None
    for domain in domains(profile.model, max(profile._grid.count, needed if needed < np.inf else 0)):
        if (equilibrium := on_grid(profile, domain)) is None:
            raise ConvergenceError(f"This steady state is lost on a grid of {domain.grid.count} nodes.")
        with collected_warnings():
            coarser, found = (
                found,
                characteristic_roots(equilibrium, None if min_real is None else min(min_real, 0)),
            )
        if coarser is None:
            continue
        agreed, line = _agreement(coarser, found)
        is_whole = line <= (0 if min_real is None else min(min_real, 0)) and line < 0 + (min_real is not None)
        # Roots of states that do not diffuse fill whole stretches, on which no two grids agree.
        has_first = min_real is not None or (found.roots[agreed].real < 0).any() or not domain.rates.all()
        if (is_whole and has_first) or needed == np.inf:
            break
    assert found is not None
    doubts = too_few_nodes(needed, domain.grid)
    if not is_whole and not doubts:
        doubts = [f"The two finest grids agree only on the roots right of {line:.6g}."]
    line = min_real if min_real is not None else line if is_whole and agreed.any() else found.min_real
    shown = found.roots.real + found.errors >= line
    kept = {name: getattr(found, name)[shown] for name in ("roots", "errors", "structural")}
    changed = {"equilibrium": profile, "min_real": line, "complete": found.complete and not doubts, **kept}
    return ProfileSpectrum(**fields_of(found, **changed), _unresolved=tuple(doubts))


def _agreement(coarser: Spectrum, finer: Spectrum) -> tuple[Bools, float]:
    """Which of the finer grid's roots lie right of the first that the two differ on, and a line between."""
    line = max(coarser.min_real, finer.min_real)
    size = np.abs(finer.roots).max(initial=0.0)
    for one, other in ((coarser, finer), (finer, coarser)):
        gaps = np.abs(one.roots[:, None] - other.roots).min(axis=1, initial=np.inf)
        allowed = SAME_NUMBER * (np.abs(one.roots) + 1e-2 * size) + 2 * one.errors
        line = max(line, one.roots.real[gaps > allowed].max(initial=-np.inf))
    agreed = finer.roots.real > line + 10 * SAME_NUMBER * size * (line < 0)
    if line > max(coarser.min_real, finer.min_real) and line < 0 and agreed.any():
        line = (line + min(finer.roots.real[agreed].min(), 0.0)) / 2
    return agreed, float(line)
