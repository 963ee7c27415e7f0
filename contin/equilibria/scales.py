"""How large a model's states and rates are, so that no tolerance depends on their units."""

import numpy as np

from contin import limits
from contin.arrays import Floats, Ints
from contin.model.derivatives import Derivatives
from contin.numerics.linalg import EPSILON

# A root this many times the slowest has died out before anything else moves.
STIFF = 1e3
# A size is passed along this many links. Longer chains of empty states are networks, with one unit for all.
_LINKS = 12
# Every size that a state has in practice, in steps of a factor of 4.
_RADII = 4.0 ** np.arange(-50, 51)


def state_sizes(derivatives: Derivatives, state: Floats, parameters: Floats) -> Floats:
    """A positive size for each state, in its own units: its modulus, unless that is zero.

    A zero state gets the size at which it first matches the terms of an equation, or failing that at which
    the equations stop being linear in it. Only where they are linear and homogeneous is it 1.
    """
    (_, rows, columns), point = derivatives.pattern, state.copy()
    untried = np.flatnonzero(state == 0).tolist()
    for _ in range(_LINKS):
        if point.all():
            break
        at = derivatives.at_rest(point), parameters
        matches = derivatives.term_sizes(*at)[rows] / np.abs(
            derivatives.without_slopes(derivatives.entries(*at))
        )
        least = np.full(len(state), np.inf)
        np.minimum.at(least, columns, np.where(matches > 0, matches, np.inf))
        if (found := (point == 0) & (least < np.inf)).any():
            point[found] = least[found]
        elif untried := [index for index in untried if not point[index]]:
            index = untried.pop(0)
            point[index] = _linear_range(derivatives, point, parameters, index)
    return np.where(point != 0, np.abs(point), np.abs(point).max() or 1.0)


def _linear_range(derivatives: Derivatives, state: Floats, parameters: Floats, index: int) -> float:
    """The least value of a zero state at which one of its slopes has changed by half; 0 if none does.

    It takes the value at all times, and then only now: a phase enters by its differences alone.
    """
    points = derivatives.at_rest(np.tile(state, (2, len(_RADII), 1)))
    points[0, :, :, index], points[1, :, 0, index] = _RADII[:, None], _RADII
    slopes = derivatives.entries(points, parameters)[..., derivatives.pattern[2] == index]
    own = derivatives.entries(derivatives.at_rest(state), parameters)[derivatives.pattern[2] == index]
    is_bent = (~(np.abs(slopes / own - 1) < 0.5))[..., (own != 0) & np.isfinite(own)].any(axis=(0, 2))
    return float(_RADII[is_bent.argmax()] * is_bent.any())


def fastest_rate(derivatives: Derivatives, entries: Floats) -> float:
    """The spectral radius of Σ|A_k|, which bounds every unstable root. Of a large model, only its order."""
    (_, rows, columns), sizes = derivatives.pattern, np.nan_to_num(np.abs(entries), posinf=0.0)
    sizes = derivatives.without_slopes(sizes)
    if derivatives.size <= limits.DENSE_STATES:
        return float(np.abs(np.linalg.eigvals(derivatives.dense(sizes).sum(axis=0))).max())
    from scipy.sparse import csr_array

    coupling = csr_array((sizes, (rows, columns)), shape=(derivatives.size,) * 2)
    return float(np.sqrt((coupling * coupling.T).sum(axis=1).max()))  # from the loops of one or two links


def slowest_rate(derivatives: Derivatives, entries: Floats, zeros: int) -> float:
    """The least modulus of a root with all delays zero, after `zeros` of them. Infinite for a large model."""
    if derivatives.size > limits.DENSE_STATES:
        return np.inf
    entries = derivatives.without_slopes(entries)
    matrix = derivatives.dense(np.nan_to_num(entries, posinf=0.0, neginf=0.0)).sum(axis=0)
    moduli = np.sort(np.abs(np.linalg.eigvals(matrix)))
    # One that is lost in rounding is no larger than that.
    return float(moduli[zeros:].min(initial=np.inf) + 100 * EPSILON * moduli[-1])


def group_sums(values: Floats, groups: Ints, count: int) -> Floats:
    """Values (..., M) added within their groups (M,); shape (..., count)."""
    sums = np.zeros((*values.shape[:-1], count))
    np.add.at(sums.T, groups, values.T)
    return sums
