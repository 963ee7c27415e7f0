"""The search for each mode's curves, and the check of all of them together against direct counts."""

import logging
from dataclasses import replace

import numpy as np

from contin.arrays import Floats, Ints
from contin.charts.chart import chart_fields
from contin.charts.collection import Collection
from contin.charts.probes import MARGINAL, UNKNOWN, Probes
from contin.charts.search import Search
from contin.continuation.problem import End
from contin.curves.codim2 import MarkedCurve
from contin.curves.result import BifurcationCurve, curve_of
from contin.curves.spectra import spectra
from contin.diffusion.chart.meetings import ModeTrace, mark_meetings
from contin.diffusion.chart.problems import MODE_KINDS, ModeSpace
from contin.diffusion.chart.result import ModalChart, ModalCurve, probes_in_all_modes
from contin.diffusion.modes.spectrum import fields_of
from contin.diffusion.modes.tail import Tail, unbounded_text
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.space import ParameterSpace
from contin.errors import InputError
from contin.progress import advance

_log = logging.getLogger(__name__)

# Each costs a chart, and the points at which their curves meet grow with the square of their number.
_MOST_MODES = 60
_MARGIN = 1.05  # on the bound, which is taken at the probes
# Marks on one mode's curve at which the second root is mode 0's, and those with no second root.
_WITH_MODE_0, _ALONE = ("zero_hopf", "zero_turing"), ("generalized_hopf", "cusp", "branch_point")


class _ModeCollection(Collection):
    """It keeps what is needed to add points to its curves.

    The folds and branch points of `uniform`, which is mode 0's, cut the box for every other mode too.
    """

    def __init__(self, space: ParameterSpace, max_steps: int, mode: int, uniform: Collection | None) -> None:
        super().__init__(space, max_steps)
        self._walls = {c: uniform.ends(c) for c in uniform.curves if c.kind != "hopf"} if uniform else {}
        self._is_cut = False
        self._mode, self._kept = mode, list[ModeTrace]()
        self.kinds = MODE_KINDS if mode else self.kinds

    @property
    def traced(self) -> list[ModeTrace]:
        return [each for each in self._kept if each.runs and each.marked.path in self._pieces]

    @property
    def curves(self) -> list[BifurcationCurve]:
        return [*super().curves, *self._walls]

    def ends(self, curve: BifurcationCurve) -> list[End | None]:
        return self._walls.get(curve) or super().ends(curve)

    def grow(self, seeds: Floats, known: Floats) -> bool:
        is_first, self._is_cut = not self._is_cut, True
        return super().grow(seeds, known) or (is_first and bool(self._walls))

    def _own_runs(self, marked: MarkedCurve, known: Floats) -> list[list[int]]:
        runs, nodes = super()._own_runs(marked, known), marked.path.nodes
        self._kept.append(
            ModeTrace(self._mode, marked, [(nodes[first], nodes[last]) for first, last in runs])
        )
        return runs


class _AllCurves(Collection):
    """Those that the modes have found. No more are sought."""

    def __init__(self, spaces: list[ParameterSpace], traced: list[ModeTrace]) -> None:
        super().__init__(spaces[0], 0)
        self._pieces = {each.marked.path: _pieces(each, spaces) for each in traced}

    @property
    def curves(self) -> list[BifurcationCurve]:
        return sorted(super().curves, key=lambda curve: getattr(curve, "mode", 0))


class _Check(Search):
    _is_cut = False

    def probe(self, points: Floats) -> Probes:
        return probes_in_all_modes(self.space, points)

    def _resolve_roots(self) -> Floats:
        return np.empty((0, 2))  # each mode has done so

    def _hunt(self) -> bool:
        is_new, self._is_cut = not self._is_cut, True
        return is_new


def chart_in_all_modes(equilibrium: Equilibrium, space: ParameterSpace, max_steps: int) -> ModalChart:
    spaces, traced, doubts, unresolved, highest = [space], list[ModeTrace](), [], list[Floats](), 0
    uniform = None
    for mode, own in enumerate(spaces):  # it grows as it is read
        _log.info("Looking for the curves of mode %d", mode)
        advance(f"mode {mode}")
        collection = _ModeCollection(own, max_steps, mode, uniform)
        found = Search(own, collection).run()
        traced, unresolved = traced + collection.traced, [*unresolved, found.unresolved]
        doubts += [f"In mode {mode}: {doubt}" for doubt in found.doubts]
        if not mode:
            uniform, highest = collection, _highest_mode(space, found.probes)
            spaces += [ModeSpace(space, higher) for higher in range(1, highest + 1)]
    doubts += mark_meetings(traced)
    found = _Check(space, _AllCurves(spaces, traced)).run()
    found = replace(found, doubts=doubts + found.doubts, unresolved=np.vstack(unresolved))
    return ModalChart(**chart_fields(equilibrium, space, found), highest_mode=highest)


def _highest_mode(space: ParameterSpace, probes: Probes) -> int:
    points = probes.points[(probes.counts >= UNKNOWN) | (probes.counts == MARGINAL)]
    bounds = Tail(space.derivatives, space.states(points), space.parameters(points), _MARGIN).highest_modes()
    if (highest := bounds.max(initial=0.0)) <= _MOST_MODES:
        return int(highest)
    why = (
        unbounded_text(highest).split(" Only")[0]
        if highest == np.inf
        else f"Modes up to {highest:.0f} may be unstable, and a chart takes {_MOST_MODES}."
    )
    raise InputError(
        f"Near {space.text(points[bounds.argmax()])}: {why} Choose a box that keeps away from there, as from "
        "a diffusivity of zero, or use stability_map."
    )


def _pieces(traced: ModeTrace, spaces: list[ParameterSpace]) -> list[BifurcationCurve]:
    """With the points at which other modes' curves cross, and with their unstable roots counted."""
    marked, mode, path = traced.marked, traced.mode, traced.marked.path
    marks = {mark.node: (mark, _modes(mark.kind, mode)) for _, mark in marked.marks} | traced.met
    path.halve(index for index, step in enumerate(path.steps) if {step.start, step.end} <= marks.keys())
    marked.marks = sorted(
        ((path.nodes.index(node), mark) for node, (mark, _) in marks.items()), key=lambda each: each[0]
    )
    marked.other_unstable = _counts(traced, spaces, np.array([node not in marks for node in path.nodes]))
    pieces: list[BifurcationCurve] = []
    for first, last in (map(path.nodes.index, run) for run in traced.runs):
        curve = curve_of(marked, first, last)
        modes = [marks[mark.node][1] for index, mark in marked.marks if first <= index <= last]
        points = tuple(
            replace(point, modes=own) for point, own in zip(curve.special_points, modes, strict=True)
        )
        pieces.append(ModalCurve(**fields_of(curve, special_points=points), mode=mode))
    return pieces


def _modes(kind: str, mode: int) -> tuple[int, ...]:
    return (mode,) if kind in _ALONE else (mode, 0 if kind in _WITH_MODE_0 else mode)


def _counts(traced: ModeTrace, spaces: list[ParameterSpace], is_plain: Ints) -> Ints:
    """At a special point another root lies on the axis, so it takes its neighbours' lesser count."""
    path = traced.marked.path
    known = np.flatnonzero([node in traced.counts for node in path.nodes])
    own = np.array([traced.counts[path.nodes[index]] for index in known])
    after = known.searchsorted(np.arange(len(path.nodes))).clip(0, len(known) - 1)
    is_known = known[after] == np.arange(len(path.nodes))
    counts = np.where(is_known, own[after], np.maximum(own[after], own[after - 1]))
    for mode, space in enumerate(spaces):
        if mode != traced.mode:
            counts += (spectra(space, path.points).roots.real > 0).sum(axis=1)
    beside = np.pad(np.where(is_plain, counts, counts.max()), 1, constant_values=counts.max())
    return np.asarray(np.where(is_plain, counts, np.minimum(beside[:-2], beside[2:])))
