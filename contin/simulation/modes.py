"""The fastest-growing exponential in a signal, by dynamic mode decomposition of its delayed copies.

After Schmid (Journal of Fluid Mechanics 656, 2010). Snapshots are taken at random times, so that no frequency
is mistaken for another, however long the record.
"""

from collections.abc import Callable

import numpy as np

from contin.arrays import Floats

_SNAPSHOTS, _FEATURES = 400, 150  # room for about a hundred modes of similar growth
_MOST_CHANNELS = 12  # larger models are mixed down to this many signals
_RANK = 1e-5  # singular values below this share are integration error and nonlinearity
_PRESENT = 1e-3  # weaker modes are not told from noise; the fastest grows past this in a longer record
_LONG_SHIFT, _LAGS = 0.125, 0.375  # shares of the record; snapshots start in the remaining half
# Over the record, the exponentials that add up to a power of t turn and grow by less than these.
_TAIL_TURN, _TAIL_GROWTH = 5.0, 3.0


def leading_exponent(
    signal: Callable[[Floats], Floats],
    start: float,
    end: float,
    shift: float,
    random: np.random.Generator,
    has_tail: bool = False,
) -> complex:
    """λ of the term exp(λt) in `signal` with the greatest real part, or NaN. |λ|·shift must be below π.

    If it `has_tail`, a power of t, the terms that only mimic that are left out.
    """
    length = end - start
    long_shift = _LONG_SHIFT * length
    shift = min(shift, long_shift)
    halves = np.abs(signal(start + length * random.random((2, _SNAPSHOTS)) / 2 + [[0], [length / 2]]))
    early, late = halves.max(axis=(1, 2))
    if not min(early, late) > 0:
        return complex(np.nan)
    trend = np.log(late / early) / (length / 2)  # taken out, so that all times weigh alike
    channels = halves.shape[-1]
    is_large = channels > _MOST_CHANNELS
    mixing = random.standard_normal((channels, _MOST_CHANNELS)) if is_large else np.eye(channels)
    lags = _LAGS * length * random.random(_FEATURES // mixing.shape[1])
    times = start + (1 - _LAGS - _LONG_SHIFT) * length * random.random((_SNAPSHOTS, 1)) + lags

    def snapshots(later: float) -> Floats:
        level = np.exp(-trend * (times + later - start))[..., None] / early
        return np.asarray(signal(times + later) * level @ mixing).reshape(_SNAPSHOTS, -1)

    left, values, right = _leading_part(snapshots(0.0))
    kept = values > _RANK * values[0]
    near, far = (
        left[:, kept].T @ snapshots(later) @ right[kept].T / values[kept] for later in (shift, long_shift)
    )
    # The long shift separates close modes and gives the digits; the short one counts the turns between.
    _, modes = np.linalg.eig(far + near)
    duals = np.linalg.pinv(modes)
    strength = np.linalg.norm(duals * values[kept], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rough, fine = (np.log(np.diag(duals @ step @ modes).astype(complex)) for step in (near, far))
        turns = np.round((rough.imag * long_shift / shift - fine.imag) / (2 * np.pi))
        exponents = trend + (fine + 2j * np.pi * turns) / long_shift
        consistent = np.abs(exponents - trend - rough / shift) * long_shift < 1
    found = exponents[consistent & (strength > _PRESENT * values[0])]
    if has_tail:
        found = found[(np.abs(found.imag) * length > _TAIL_TURN) | (found.real * length > _TAIL_GROWTH)]
    if not len(found):
        return complex(np.nan)
    best = found[np.argmax(found.real)]
    return complex(best.real, abs(best.imag))


def _leading_part(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The SVD down to a tenth of `_RANK`, in a third of the time of the whole.

    The Gram matrix has lost half the digits, so it only says in which directions to look.
    """
    squares, directions = np.linalg.eigh(matrix.T @ matrix)
    directions = directions[:, squares >= (_RANK / 10) ** 2 * squares[-1]]
    left, values, right = np.linalg.svd(matrix @ directions, full_matrices=False)
    return left, values, right @ directions.T
