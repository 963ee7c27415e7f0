"""Where the curves of two modes cross: double Hopf, Turing-Hopf and double Turing points."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import shapely

from contin.arrays import Floats
from contin.curves.codim2 import MarkedCurve
from contin.curves.problem import CurveNode, Mark
from contin.curves.result import PIECES
from contin.curves.spectra import REPEATED
from contin.diffusion.chart.problems import determinants
from contin.errors import ConvergenceError
from contin.roots.polishing import polish_roots

# Scaled distances: outlines that cross belong to one equilibrium; and to an edge, where curves often gather.
_SAME_STATE, _AT_EDGE = 1e-2, 1e-4
_HALVINGS = 6  # of a step in which a curve crosses another and comes back


@dataclass(eq=False)
class ModeTrace:
    """One mode's curve, and the first and last nodes of each run that belongs to the chart's equilibrium."""

    mode: int
    marked: MarkedCurve
    runs: list[tuple[CurveNode, CurveNode]]
    met: dict[CurveNode, tuple[Mark, tuple[int, int]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        path = self.marked.path
        self.positions = path.divided(PIECES)
        self.points = path.interpolated(self.positions)[0]
        self.line = shapely.LineString(self.marked.space.place(self.points))
        self.counts = dict(zip(path.nodes, self.marked.other_unstable.tolist(), strict=True))

    def nearest(self, place: Floats) -> tuple[float, Floats]:
        """The position and the unknowns."""
        lengths = np.linalg.norm(np.diff(self.marked.space.place(self.points), axis=0), axis=1)
        along = self.line.project(shapely.Point(place))
        position = float(np.interp(along, np.cumsum([0.0, *lengths]), self.positions))
        return position, self.marked.path.interpolated(position)[0]


def mark_meetings(curves: list[ModeTrace]) -> list[str]:
    """Add a node and a mark to both curves at each. Returns any doubts.

    Where mode 0 has a zero root the others have marked the point themselves.
    """
    curves, doubts = [each for each in curves if each.mode or each.marked.problem.has_frequency], []
    for one, other in ((a, b) for a in curves for b in curves if a.mode != b.mode):
        for place in shapely.get_coordinates(one.line & other.line):
            (position, own), (_, others), space = one.nearest(place), other.nearest(place), one.marked.space
            if np.abs(place - 0.5).max() < 0.5 - _AT_EDGE and space.gaps(own, others) < _SAME_STATE:
                omega = float(others[-1]) * other.marked.problem.has_frequency
                if not _mark(one, position, other, omega):
                    modes = " and ".join(map(str, sorted((one.mode, other.mode))))
                    doubts.append(f"The curves of modes {modes} meet at a point that could not be located.")
    return doubts


def _mark(one: ModeTrace, position: float, other: ModeTrace, omega: float) -> bool:
    path, space = one.marked.path, other.marked.space

    def root_at(node: CurveNode) -> complex:
        """The other mode's. For a zero root, a number with the sign of its determinant."""
        if not omega:
            return complex(determinants(space, [node])[0][0])
        delta = space.pinned(space.linearisation(node.point, dense=True))[0]
        return complex(polish_roots(delta, np.array([1j * omega])).roots[0])

    for _ in range(_HALVINGS):
        index = int(path.index(position))
        for step in (step for step in (index, index - 1, index + 1) if 0 <= step < len(path.steps)):
            low, high = path.positions[step : step + 2]
            is_near = low - (high - low) / 20 <= position <= high + (high - low) / 20
            if is_near and root_at(path.nodes[step]).real * root_at(path.nodes[step + 1]).real <= 0:
                with suppress(ConvergenceError):
                    found, node = path.locate(lambda node: root_at(node).real, step)
                    root = root_at(node)
                    if abs(found - position) < (high - low) / 4 and abs(root.real) < REPEATED * (
                        omega or space.rate
                    ):
                        _add(one, path.add(found, node), other.mode, abs(root.imag))
                        return True
        path.halve([index])
    return False


def _add(one: ModeTrace, node: CurveNode, mode: int, omega: float) -> None:
    """Modes go in the order of the frequencies, and those of zero roots last."""
    own = float(node.point[-1]) * one.marked.problem.has_frequency
    pairs = sorted([(own, one.mode), (omega, mode)], key=lambda pair: (pair[0] or np.inf, pair[1]))
    frequencies = tuple(frequency for frequency, _ in pairs if frequency)
    kind = ("double_turing", "turing_hopf", "double_hopf")[len(frequencies)]
    one.met[node] = Mark(node, kind, frequencies), (pairs[0][1], pairs[1][1])
