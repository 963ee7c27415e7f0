import numpy as np
from pytest import approx

from contin.orbits.collocation.mesh import Mesh

UNEVEN = Mesh(np.linspace(0, 1, 25) ** 1.3)


def wave(s):
    return np.exp(np.sin(2 * np.pi * s + 0.4))[..., None]


def test_values_and_slopes_in_any_period():
    points = np.array([-7.31, -1.0, 0.0, 0.5, 1.0, 2.77])
    values, slopes = UNEVEN.stencil(points).values_and_slopes(wave(UNEVEN.nodes))
    assert values == approx(wave(points), rel=1e-9)
    assert slopes == approx(2 * np.pi * np.cos(2 * np.pi * points + 0.4)[:, None] * wave(points), rel=1e-6)


def test_maxima_lie_between_the_nodes():
    profile = wave(UNEVEN.nodes)
    assert np.e - profile.max() > 1e-6
    assert UNEVEN.maxima(np.hstack([profile, -profile])) == approx([np.e, -1 / np.e], rel=1e-9)


def test_the_mean():
    assert UNEVEN.quadrature @ wave(UNEVEN.nodes) == approx([float(np.i0(1))], rel=1e-12)
