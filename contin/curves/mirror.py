"""Where a curve passes through a pitchfork, and goes back over itself on the mirror-image equilibrium."""

from dataclasses import replace

import numpy as np

from contin.curves.codim2 import MarkedCurve
from contin.curves.problem import CurveNode
from contin.curves.result import BifurcationCurve, curve_of
from contin.errors import ConvergenceError

_AT_PITCHFORK = "ends at a pitchfork, where it meets its mirror image"
# Scaled distances. Solved points agree to about 1e-10, so halves that differ in high order are told apart.
_SAME_PLACE, _OTHER_STATE = 1e-8, 1e-4
_SAMPLES = 5
# Nearer to a pitchfork than this share of the curve, its two halves are too close to solve for separately.
_BESIDE = 0.01


def without_mirror_image(marked: MarkedCurve, max_steps: int) -> BifurcationCurve:
    """The whole curve, or if it repeats itself the part between pitchforks on which it was started."""
    problem, space, turns = marked.problem, marked.space, _mirror_points(marked)
    if marked.path.is_closed and len(turns) > 1:  # that part is in two pieces until the loop starts elsewhere
        middle = marked.path.positions.searchsorted(marked.path.positions[turns[:2]].mean())
        marked = MarkedCurve(problem, problem.traced(marked.path.nodes[middle], max_steps))
        turns = _mirror_points(marked)
    own = int(space.gaps(marked.path.points, space.start).argmin())
    first = max((turn for turn in turns if turn <= own), default=0)
    last = min((turn for turn in turns if turn > own), default=len(marked.path.steps))
    curve = curve_of(marked, first, last)
    one, other = curve.endings
    endings = _AT_PITCHFORK if first in turns else one, _AT_PITCHFORK if last in turns else other
    return replace(curve, endings=endings)


def _mirror_points(marked: MarkedCurve) -> list[int]:
    """The nodes beyond which the parameters and the frequency only repeat themselves."""
    path = marked.path
    turns = [i for i, mark in marked.marks if mark.kind == "zero_hopf" and _turns_back(marked, i)]
    samples = path.positions.searchsorted(np.linspace(0, path.length, _SAMPLES + 2)[1:-1])
    distances = np.abs(path.positions[samples, None] - path.positions[turns])
    clear = samples[(distances > _BESIDE * path.length).all(axis=1)]
    return turns if turns and len(clear) and all(_has_twin(marked, path.nodes[i]) for i in clear) else []


def _turns_back(marked: MarkedCurve, index: int) -> bool:
    path = marked.path
    if not 0 < index < len(path.steps):
        return False
    positions = path.positions[index] + _BESIDE * path.length * np.array([-1, 0, 1])
    before, here, after = marked.space.place(path.interpolated(positions.clip(0, path.length))[0])
    return bool((here - before) @ (after - here) < 0)


def _has_twin(marked: MarkedCurve, node: CurveNode) -> bool:
    size = marked.space.size
    fastest = size + int(np.abs(node.tangent / node.scale)[size : size + 2].argmax())
    try:
        others = marked.path.where(fastest, node.point[fastest])
    except ConvergenceError:
        return False
    gaps = [np.abs(other.point - node.point) / node.scale for other in others]
    return any(gap[size:].max() < _SAME_PLACE and gap[:size].max() > _OTHER_STATE for gap in gaps)
