from . import plot as plot
from .analytic.critical import critical_delays as critical_delays
from .analytic.reproduction import reproduction_number as reproduction_number
from .control.optimal import optimal_control as optimal_control
from .equilibria.branch import continue_equilibrium as continue_equilibrium
from .equilibria.chart import stability_chart as stability_chart
from .equilibria.curves import continue_fold as continue_fold
from .equilibria.curves import continue_hopf as continue_hopf
from .equilibria.grid import stability_map as stability_map
from .equilibria.search import find_equilibria as find_equilibria
from .equilibria.stability import characteristic_roots as characteristic_roots
from .errors import ContinError as ContinError
from .errors import ContinWarning as ContinWarning
from .errors import ConvergenceError as ConvergenceError
from .errors import InputError as InputError
from .model.equilibrium import Equilibrium as Equilibrium
from .model.model import Model as Model
from .model.newton import find_equilibrium as find_equilibrium
from .model.notation import memory as memory
from .model.readers.load import load_model as load_model
from .orbits.branch import continue_orbits as continue_orbits
from .results import load_result as load_result
from .simulation.run import simulate as simulate

__version__: str
