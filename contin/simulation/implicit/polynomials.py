"""A solution as one polynomial for each step."""

from dataclasses import dataclass

import numpy as np

from contin.arrays import Floats
from contin.simulation.pieces import Pieces

# A parabola through the ends and middle of a span h misses a function by at most h³·|y'''| over this.
_PARABOLA_GAIN = 124.0
_MOST_PARABOLAS = 200  # for one step; the tightest tolerance needs half as many


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Step k spans knots[k] to knots[k+1]. There it is Σ_j coefficients[k, j]·θ^j, for θ in [0, 1]."""

    knots: Floats
    coefficients: Floats  # (steps, degree + 1, n)

    def __call__(self, times: Floats) -> Floats:
        """Shape (*times.shape, n)."""
        step = self.knots[1:-1].searchsorted(times, side="right")
        shares = (times - self.knots[step]) / (self.knots[step + 1] - self.knots[step])
        powers = shares[..., None, None] ** np.arange(self.coefficients.shape[1])
        return np.asarray((powers @ self.coefficients[step])[..., 0, :])

    def as_pieces(self, atol: Floats, rtol: float) -> Pieces:
        """Each step cut into as many parabolas as the tolerance needs."""
        powers, ends = np.arange(self.coefficients.shape[1]), self.coefficients.sum(axis=1)
        third = (powers * (powers - 1) * (powers - 2)) @ np.abs(self.coefficients)
        allowed = atol + rtol * np.maximum(np.abs(self.coefficients[:, 0]), np.abs(ends))
        counts = np.ceil(np.cbrt((third / allowed).max(axis=1) / _PARABOLA_GAIN))
        firsts = np.cumsum([0, *counts.clip(1, _MOST_PARABOLAS).astype(int)])
        knots = np.unique(np.interp(np.arange(firsts[-1] + 1), firsts, self.knots))
        return Pieces(knots, self(np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)))
