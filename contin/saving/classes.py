"""The classes that a saved result may hold. A file names them without their modules, so they may move."""

from collections.abc import Mapping
from typing import Any

from contin.branches.diagram.result import Diagram
from contin.branches.result import Branch, RootPath, RootPaths
from contin.charts.chart import StabilityChart
from contin.charts.map import StabilityMap
from contin.charts.regions import Region
from contin.cli.analyze import Analysis
from contin.closed_forms.delays.cases import DelayCase, DelayCases
from contin.closed_forms.delays.crossings import CriticalDelays, Crossing, FrequencyCurve
from contin.closed_forms.equation.characteristic import CharacteristicEquation, Term
from contin.closed_forms.equation.hurwitz import RouthHurwitz
from contin.closed_forms.equation.linearisation import LinearSystem
from contin.control.result import OptimalControl
from contin.curves.points import CodimensionTwoPoint
from contin.curves.result import BifurcationCurve
from contin.epidemic.disease_free import DiseaseFree
from contin.epidemic.infection_terms import Split
from contin.epidemic.next_generation import NextGeneration
from contin.epidemic.reproduction import ReproductionGrid, ReproductionNumber
from contin.equilibria.equilibrium import Equilibrium
from contin.equilibria.search.listing import Equilibria
from contin.errors import InputError
from contin.model.named import NamedValues
from contin.normal_forms.coefficients import NormalForm
from contin.normal_forms.hassard import Hassard
from contin.normal_forms.points import BranchPoint, FoldPoint, HopfPoint
from contin.normal_forms.sensitivity import Sensitivity
from contin.orbits.branch.points import OrbitEnd, OrbitPoint
from contin.orbits.branch.result import OrbitBranch
from contin.orbits.orbit import Orbit, OrbitProfile
from contin.results.packing import stored_fields
from contin.scans.result import Correlations, Scan
from contin.simulation.attractors.attractor import Attractor
from contin.simulation.attractors.long_run import LongRun
from contin.simulation.attractors.lyapunov import LyapunovExponents
from contin.simulation.attractors.sweep import OrbitDiagram
from contin.simulation.growth import GrowthRate
from contin.simulation.pieces import Pieces
from contin.simulation.trajectory import Trajectory
from contin.stability.spectrum import Spectrum
from contin.study.comparison import Thresholds
from contin.study.formula import FormulaCheck
from contin.study.result import StudyResult
from contin.study.sections import Listing
from contin.study.verdict import Verdict

# Each result, followed by the records that it holds. Their constructors must do no more than set fields.
_LISTED = [
    (Analysis, Thresholds),
    (Attractor, LongRun, NamedValues),
    (BifurcationCurve, CodimensionTwoPoint),
    (Branch, RootPaths, RootPath, Diagram),
    (CharacteristicEquation, Term, LinearSystem, RouthHurwitz),
    (CriticalDelays, Crossing, FrequencyCurve, DelayCases, DelayCase),
    (Equilibrium, Equilibria, Spectrum),
    (HopfPoint, NormalForm, FoldPoint, BranchPoint, Hassard, Sensitivity),
    (OptimalControl,),
    (OrbitBranch, Orbit, OrbitProfile, OrbitPoint, OrbitEnd),
    (ReproductionNumber, NextGeneration, DiseaseFree, Split, ReproductionGrid),
    (Scan, Correlations),
    (StabilityChart, Region, StabilityMap),
    (StudyResult, Verdict, Listing, FormulaCheck),
    (Trajectory, Pieces, GrowthRate, LyapunovExponents, OrbitDiagram),
]
# A class that is renamed keeps its earlier name here too.
CLASSES: dict[str, type] = {cls.__name__: cls for group in _LISTED for cls in group}


def stored_class(name: str, base: type = object) -> Any:
    if name not in CLASSES or not issubclass(CLASSES[name], base):
        raise InputError(f"It holds a {name[:40]!r}, which this release does not know. Upgrade contin.")
    return CLASSES[name]


def record(name: str, fields: Mapping[str, Any]) -> Any:
    """A field that has a default may be missing. An unknown one is refused: it may qualify the others."""
    cls = stored_class(name)
    if unknown := sorted(fields.keys() - stored_fields(cls)):
        raise InputError(
            f"Its {name} has a field {unknown[0][:40]!r}, which this release does not know. Upgrade contin."
        )
    return cls(**fields)
