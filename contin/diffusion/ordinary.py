"""A steady state with diffusion as that of an ordinary model, from which a run can measure growth."""

import symengine as se

from contin.diffusion.grid.profile import Profile
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.steady import SteadyEquations
from contin.model.model import Model, internals
from contin.model.notation import y
from contin.stability.spectrum import characteristic_roots


def as_ordinary(equilibrium: Equilibrium) -> Equilibrium:
    """A profile on its grid. A constant state with its disturbances damped as in its least stable mode."""
    if isinstance(equilibrium, Profile):
        return Equilibrium(equilibrium._domain.written_out, equilibrium._unknowns, equilibrium._laws)
    model, system = equilibrium.model, internals(equilibrium.model)[0]
    mode = getattr(characteristic_roots(equilibrium), "mode", None) or 0
    # These are parameters, so that one compilation serves every mode and every state.
    rests = {f"{name} at rest": equilibrium[name] for name in system.written_states}
    rates = [
        rate - se.Symbol("the mode") ** 2 * system.readable(decay) * (y(index) - se.Symbol(rest))
        for index, (rate, decay, rest) in enumerate(
            zip(model._written, system.diffusive_decays, rests, strict=False)
        )
    ]
    damped = Model(rates, system.written_states, {**model.parameters, **rests, "the mode": mode})
    return Equilibrium(damped, equilibrium.state, SteadyEquations(damped, equilibrium.state).conserved)
