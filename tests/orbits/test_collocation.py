"""The collocation with other side conditions and another kind of read, on waves z = R·exp(iωt)."""

import numpy as np
from pytest import approx

import contin
from contin.continuation.arclength import trace
from contin.continuation.problem import StepControl
from contin.model.derivatives import Derivatives
from contin.model.reads import PointDelays, Quadrature
from contin.orbits.collocation.conditions import fixed_period, fixed_phase
from contin.orbits.collocation.cycle import Family
from contin.orbits.collocation.equations import EQUATIONS
from contin.orbits.collocation.mesh import Mesh

# z' = (m + iw - |z|²)z + z(t - τ)/2, so that iω = m + iw - R² + transfer(iω)/2.
MODEL = contin.Model.from_equations(
    {"x": "(m - x^2 - y^2)*x - w*y + x(t-tau)/2", "y": "(m - x^2 - y^2)*y + w*x + y(t-tau)/2"},
    parameters={"m": 0.5, "w": 1.0, "tau": 0.0},
)


class Window(PointDelays):
    """To the collocation, the mean over the last τ in place of the value τ ago."""

    NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)

    def quadrature(self, frequency):
        lags = np.append(0, self.values[1] * (self.NODES + 1) / 2)
        return Quadrature(np.minimum(np.arange(9), 1), lags, np.append(1, self.WEIGHTS / 2))

    def quadrature_rates(self, frequency, rates):
        return Window(rates).quadrature(frequency)._replace(weights=np.zeros(9))


def waves(parameters, conditions):
    """The cycles from τ = 0, where R = ω = 1, to τ = 1."""
    units, mesh = np.ones(2), Mesh.uniform(8)
    spans, no_totals = np.ones(len(parameters)), (np.empty((0, 2)), np.empty(0))
    family = Family(MODEL, parameters, spans, *no_totals, units, units, conditions)
    circle = np.column_stack([np.cos(2 * np.pi * mesh.nodes), np.sin(2 * np.pi * mesh.nodes)])
    cycle = family.cycle(mesh, np.zeros(2, dtype=bool), circle, 2 * np.pi)
    base = cycle.node(np.eye(len(cycle.point))[-1])
    tangent = EQUATIONS.factor(EQUATIONS.linearise(cycle.point, base)[1], base.normal).solve(base.tangent)
    path = trace(EQUATIONS, cycle.node(tangent), {-1: (0, 1)}, StepControl(first=0.1, largest=0.3))
    assert path.nodes[-1].point[-1] == 1
    return [node.data for node in path.nodes[1:]]


def test_a_curve_of_constant_period_in_two_parameters():
    for cycle in waves(("w", "tau"), (fixed_phase, fixed_period)):
        w, tau = cycle.values
        assert (cycle.period, w) == approx((2 * np.pi, 1 + np.sin(tau) / 2), rel=1e-8)
        assert cycle.extrema[1] ** 2 == approx((1 + np.cos(tau)) / 2, rel=1e-7)


def test_a_read_that_the_collocation_does_not_know(monkeypatch):
    monkeypatch.setattr(Derivatives, "reads", lambda self, parameters: Window(self.delays(parameters)))
    for cycle in waves(("tau",), (fixed_phase,)):
        omega, (tau,) = 2 * np.pi / cycle.period, cycle.values
        transfer = (1 - np.exp(-1j * omega * tau)) / (1j * omega * tau)
        assert 0.5 + 1j - cycle.extrema[1] ** 2 + transfer / 2 == approx(1j * omega, rel=1e-7)
        assert cycle.floquet.error < 1e-7
