"""The units in which steps along a branch are measured, so that the model's own do not matter."""

from dataclasses import replace

import numpy as np

from contin.arrays import Bools, Complexes, Floats
from contin.continuation.problem import Node
from contin.equilibria.scales import state_sizes
from contin.linear.linearisation import Linearisation
from contin.model.model import Model, internals
from contin.normal_forms.points import HopfPoint
from contin.orbits.collocation.cycle import LEAST_AMPLITUDE, Cycle, Family

_RADII = 2.0 ** np.arange(-120, 121)
_ANGLES = np.linspace(0, 2 * np.pi, 7)[:-1]
# An orbit is far from linear once the nonlinear terms are this part of the linear ones: the same order.
_NONLINEAR = 0.5
# A true component of the eigenvector balances its own equation to many digits, and rounding noise to none.
_UNBALANCED = 1e-3


def critical_mode(point: HopfPoint) -> tuple[Complexes, Floats]:
    """The eigenvector q, and the states' amplitudes on an orbit just large enough to be far from linear."""
    _, derivatives, parameters = internals(point.equilibrium.model)
    state, form, omega = point.equilibrium.state, point.normal_form, point.omega
    linear = Linearisation(derivatives, state, parameters, dense=True)
    matrices = linear.delta.matrices
    coupling, residual = np.abs(matrices).sum(axis=0), linear.delta.matrix(1j * omega) @ form.q
    q = form.q * (np.abs(residual) <= _UNBALANCED * (coupling @ np.abs(form.q) + omega * np.abs(form.q)))

    # The nonlinear terms on the linear orbit of each radius, by radius, angle and state.
    modes = 2 * (np.exp(1j * _ANGLES)[:, None, None] * linear.mode(1j * omega, q)).real
    radii = _RADII[:, None, None]
    on_orbit = linear.at_rest + radii[..., None] * modes
    rates = derivatives.rhs(on_orbit, parameters)
    nonlinear = (
        rates
        - derivatives.rhs(linear.at_rest, parameters)
        - radii * np.einsum("kij,akj->ai", matrices, modes)
    )
    rounding = 1e-12 * np.abs(form.p) @ coupling @ np.abs(state)

    def are_far(terms: Floats) -> Bools:
        shares = np.nan_to_num(
            ((np.abs(terms) @ np.abs(form.p)).max(axis=1) + rounding) / (omega * _RADII), nan=np.inf
        )
        return np.asarray(
            (shares > _NONLINEAR) & (np.arange(len(_RADII)) > np.argmax(shares <= _NONLINEAR / 10))
        )

    is_far = are_far(nonlinear)
    if not point.degeneracy:  # it also knows of terms that act only through other states
        is_far |= abs(form.c1) * _RADII**2 > _NONLINEAR * omega
    if not is_far.any():  # without it, those states are moved as far as the terms drive them
        driven = on_orbit + (nonlinear / (omega + np.diag(coupling)))[..., None, :]
        is_far = are_far(derivatives.rhs(driven, parameters) - rates)
    if not is_far.any():  # the model is linear
        is_far = (np.abs(q) / state_sizes(derivatives, state, parameters)).max() * 4 * _RADII > 1
    index = max(int(is_far.argmax()), 1)

    # A state that the mode leaves alone is still driven through the nonlinear terms.
    forcing = np.abs(np.nan_to_num(nonlinear[index - 1], posinf=0, neginf=0)).max(axis=0)
    return q, np.maximum(2 * _RADII[index] * np.abs(q), forcing / (omega + np.diag(coupling)))


def amplitudes_and_levels(
    model: Model, state: Floats, amplitudes: Floats, omega: float
) -> tuple[Floats, Floats]:
    """A Family's units, for an oscillation about `state` with these amplitudes and this frequency."""
    (_, derivatives, parameters), sizes = internals(model), np.abs(state) + amplitudes
    coupling = np.abs(derivatives.jacobians(derivatives.at_rest(state), parameters)).sum(axis=0)
    levels = np.maximum(sizes, np.nan_to_num(coupling @ sizes / (omega + np.diag(coupling)), posinf=0))
    amplitudes = np.maximum(amplitudes, LEAST_AMPLITUDE * levels)
    sizes = state_sizes(derivatives, levels, parameters)
    # A state at zero takes the least share of its size that any has, so that its noise disturbs no other.
    return np.where(levels > 0, amplitudes, sizes * (amplitudes / sizes)[levels > 0].min()), levels


def widened(node: Node[Cycle], width: float | Floats) -> Family:
    """Units that keep up with the branch, so that neither the parameter nor a state's level slows it down.

    A level that moves faster than all else gets a larger unit, up to the level itself.
    """
    cycle, family = node.data, node.data.family
    change = cycle.profile_of(node.tangent)
    drift = cycle.mesh.quadrature @ change
    others = np.append(((change - drift) / cycle.sizes).std(), (node.tangent / node.scale)[change.size :])
    rate = max(float(np.linalg.norm(others)), LEAST_AMPLITUDE)
    needed = np.minimum(np.abs(drift) / rate, np.abs(cycle.profile).max(axis=0)) * ~cycle.logarithmic
    spans = np.maximum(family.spans, np.minimum(width, np.abs(cycle.values)))
    return replace(family, amplitudes=np.maximum(family.amplitudes, needed), spans=spans)
