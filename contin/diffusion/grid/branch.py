"""A branch of steady states that vary in space: the engine on finer grids until two of them agree."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from contin.arrays import Array, Bools, Floats
from contin.branches.follow import trace_branch, usable_range
from contin.branches.problem import EquilibriumProblem
from contin.branches.result import Branch
from contin.branches.trace import trace_equilibria
from contin.diffusion.grid.domain import Domain
from contin.diffusion.grid.grids import CosineGrid, LobattoGrid, SpectralGrid
from contin.diffusion.grid.patterns import PatternProblem, with_turing_points
from contin.diffusion.grid.profile import Profile, profile_of
from contin.diffusion.grid.steady import SAME_NUMBER, domains, nodes_needed, on_grid, too_few_nodes
from contin.diffusion.modes.spectrum import fields_of
from contin.equilibria.equilibrium import Equilibrium
from contin.errors import ConvergenceError, finite_interval
from contin.model.model import Model
from contin.normal_forms.coefficients import NormalForm
from contin.normal_forms.points import BranchPoint, HopfPoint, SpecialPoint, ZeroRootPoint
from contin.results.base import Columns

_log = logging.getLogger(__name__)

# Roots are tracked on a grid once the last coefficients of the states are below this share, all along.
_SMOOTH = 1e-7
_NODES_TO_MODE = 6  # at least: a small pattern needs its harmonics


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProfileBranch(Branch):
    """A `Branch` of steady states that vary in space. `states` and `branch["u"]` hold their greatest values.

    At its special points, q and p have shape (states, positions), and the mean of ‖q‖² over the domain is 1.

    Attributes
    ----------
    minima
        The least values, (N, n).
    """

    minima: Floats
    _grid: CosineGrid | LobattoGrid
    _unknowns: Floats
    _laws: Floats

    def equilibria_at(self, value: float) -> list[Equilibrium]:
        model = Domain(self.model, self._grid).written_out
        fields = fields_of(self, model=model, states=self._unknowns, _conserved=self._laws)
        branch = Branch(**{name: fields[name] for name in Branch.__dataclass_fields__})
        return [profile_of(each, self.model, self._grid) for each in branch.equilibria_at(value)]

    def _is_negative(self) -> Bools:
        negative = self._unknowns.min(axis=1) < -SAME_NUMBER * np.abs(self._unknowns).max()
        return np.asarray(negative & ~negative.all())

    def _columns(self) -> Columns:
        least = {
            f"least {name}": column for name, column in zip(self.model.states, self.minima.T, strict=True)
        }
        return {**super()._columns(), **least}


def profile_branch(start: Profile | BranchPoint, name: str, interval: Any, max_steps: int) -> ProfileBranch:
    """Through a steady state; or from a branch point, along the states that leave it."""
    steady = start.equilibrium if isinstance(start, BranchPoint) else start
    model, name = steady.model, steady.model.parameter_name(name)
    interval, cut = usable_range(model, name, finite_interval(interval, f"The range of {name}"))
    least: float = _NODES_TO_MODE * (start.mode or 0)
    if isinstance(steady, Profile):  # it was found to more digits than the coarser grid of a branch needs
        least = steady._grid.count / 2
    ladder, found, needed = list(domains(model, least)), None, 0.0

    def begun(domain: Domain[SpectralGrid]) -> tuple[Equilibrium, Floats | None, Any]:
        if (equilibrium := on_grid(steady, domain, is_singular=steady is not start)) is None:
            raise ConvergenceError(f"This steady state is lost on a grid of {domain.grid.count} nodes.")
        is_pattern = domain.grid.boundary == "neumann"
        problem_type = partial(PatternProblem, domain.grid.count) if is_pattern else EquilibriumProblem
        return (
            equilibrium,
            _direction(start, domain) if isinstance(start, BranchPoint) else None,
            problem_type,
        )

    for domain in ladder[1:]:  # without its roots a branch is cheap, so that finds the first grid to serve
        equilibrium, direction, problem_type = begun(domain)
        with np.errstate(all="ignore"):
            problem = problem_type(equilibrium, name, interval)
            points = trace_equilibria(problem, direction, max_steps).curve.points
        needed = nodes_needed(domain, points[:, :-1], problem.space.parameters(points))
        if not domain.grid.count < needed < np.inf and domain.roughness(points[:, :-1]) < _SMOOTH:
            break
    first = ladder.index(domain) - 1
    for domain in ladder[first:]:
        _log.info("Following the steady state on %d nodes", domain.grid.count)
        equilibrium, direction, problem_type = begun(domain)
        traced = trace_branch(equilibrium, name, interval, direction, max_steps, problem_type=problem_type)
        coarser, found = (
            found,
            with_turing_points(traced, domain) if domain.grid.boundary == "neumann" else traced,
        )
        if coarser is not None and ((gap := _difference(coarser, found)) < SAME_NUMBER or needed == np.inf):
            break
    assert found is not None and isinstance(domain.grid, CosineGrid | LobattoGrid)
    doubts = too_few_nodes(needed, domain.grid)
    if gap == np.inf:
        doubts.append("The two finest grids differ in their special points, so trust none of them.")
    elif gap >= SAME_NUMBER:
        doubts.append(f"The special points of the two finest grids differ by {gap:.0e} of their values.")
    elif (roughness := domain.roughness(found.states)) > _SMOOTH:
        doubts.append(
            f"Part of the branch is too steep for the finest grid: expect errors of {roughness:.0e}."
        )
    minima, maxima = domain.extremes(found.states)
    changed = {
        "model": model,
        "states": maxima,
        "special_points": [_in_space(point, model, domain) for point in found.special_points],
        "doubts": (*found.doubts, *doubts),
        "_conserved": np.empty((0, 0)),
        "_remarks": (*cut, *found._remarks, f"Computed on {domain.grid.count} nodes, and checked on fewer."),
    }
    held: dict[str, Any] = {"_grid": domain.grid, "_unknowns": found.states, "_laws": found._conserved}
    return ProfileBranch(**fields_of(found, **changed), minima=minima, **held)


def _direction(point: BranchPoint, domain: Domain[SpectralGrid]) -> Floats:
    nodes = domain.grid.nodes
    if point.mode is not None:
        return np.append(np.outer(point.q, np.cos(point.mode * np.pi * nodes)), 0.0)
    return np.append([np.interp(nodes, np.linspace(0, 1, len(row)), row) for row in point.q], 0.0)


def _difference(coarser: Branch, finer: Branch) -> float:
    """Relative, in the special points and the ends of stable stretches; infinite if their kinds differ."""

    def numbers(branch: Branch) -> list[Floats]:
        hopf = np.sort([point.value for point in branch.hopf_points])
        omegas = np.sort([point.omega for point in branch.hopf_points])
        others = (np.sort([point.value for point in each]) for each in (branch.folds, branch.branch_points))
        return [hopf, omegas, *others, np.sort(np.ravel(branch.stable_intervals))]

    first, second = numbers(coarser), numbers(finer)
    if [*map(len, first)] != [*map(len, second)]:
        return np.inf
    one, other = np.concatenate(first), np.concatenate(second)
    return float((np.abs(one - other) / (np.abs(other) + 1e-300)).max(initial=0.0))


def _in_space(point: SpecialPoint, model: Model, domain: Domain[SpectralGrid]) -> SpecialPoint:
    """With vectors whose size does not depend on the grid."""
    if point.mode:
        return point  # a Turing point at an end
    weights = np.tile(domain.grid.weights, len(model.states))
    vectors = point.normal_form if isinstance(point, HopfPoint) else point
    assert isinstance(vectors, NormalForm | ZeroRootPoint)
    norm = float(np.sqrt(weights @ np.abs(vectors.q) ** 2))

    def shown(vector: Array) -> Any:
        return domain.evaluate(vector, domain.places).T

    q, p = shown(vectors.q / norm), shown(vectors.p * norm / weights)
    point = replace(point, equilibrium=profile_of(point.equilibrium, model, domain.grid), mode=None)
    if isinstance(point, HopfPoint):
        return replace(
            point, normal_form=replace(point.normal_form, c1=point.normal_form.c1 / norm**2, q=q, p=p)
        )
    assert isinstance(point, ZeroRootPoint)
    return replace(point, coefficient=point.coefficient / norm, q=q, p=p)
