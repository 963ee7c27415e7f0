"""Integrals over a computed past, which is smooth only between its knots."""

from collections.abc import Callable

import numpy as np

from contin.arrays import Floats
from contin.model.derivatives import derivatives_of
from contin.model.distributed.averages import Sampled
from contin.model.distributed.reads import KernelReads
from contin.model.distributed.rules import gauss
from contin.model.reads import Quadrature
from contin.model.system import System
from contin.simulation.pieces import Pieces

# On half of a kernel's own panel, this many nodes take its product with two steps' polynomials to 1e-11.
_NODES = 8
# What a singular kernel weighs within this share of its extent is put at its start.
_AT_START = 1e-10
# So many parabolas of a smooth function make one panel, unless their widths or slopes change abruptly.
_PARABOLAS, _ABRUPT, _CORNER = 16, 1.9, 1e-6
_TIMES_AT_ONCE = 32


class Convolution:
    """Quadratures of one set of reads, cut at the kernels' own panels and at the knots of the past."""

    def __init__(self, reads: KernelReads) -> None:
        self._reads, self._kernels = reads, []
        for transform, slots, columns in reads.layout.groups:
            row = reads.values[columns]
            edges, density = transform.panel_edges(row), transform.density(row)
            edges = np.append(0.0, edges[edges > _AT_START])
            edges = np.sort(np.append(edges, (edges[1:] + edges[:-1]) / 2))
            total = transform.rule(row).masses.sum()
            self._kernels.append((slots, float(transform.extent(row)), edges, density, total))

    def nodes(self, times: Floats, knots: Floats) -> Quadrature:
        """Lags and weights (T, Q) at a few times that lie close together."""
        (places, weights), found = gauss(_NODES), dict[int, tuple[Floats, Floats]]()
        for slots, extent, own, density, total in self._kernels:
            edges = [np.broadcast_to(own, (len(times), len(own)))]
            for start in {*self._reads.starts[slots].tolist()} if extent > 0 else ():
                met = knots[slice(*knots.searchsorted([times.min() - start - extent, times.max() - start]))]
                edges.append(((times[:, None] - start - met) / extent).clip(0, 1))
            cuts = np.sort(np.hstack(edges), axis=1)[..., None]
            widths = cuts[:, 1:] - cuts[:, :-1]
            at = cuts[:, :-1] + widths * places
            masses = np.where(widths > 0, density(at) * widths * (weights / total), 0.0)
            masses[:, 0, 0] += 1 - masses.sum(axis=(1, 2))
            found |= dict.fromkeys(slots, (extent * at, masses))
        return self._reads.joined(self._reads.starts, found, 1.0)


def panel_knots(pieces: Pieces) -> Floats:
    """Those of the knots that a quadrature may not straddle."""
    (first, last), widths = pieces.slopes(), np.diff(pieces.knots)
    ratios, sizes = widths[1:] / widths[:-1], np.abs(pieces.samples[1::2])
    bends = np.abs(first[1:] - last[:-1]) * widths[1:, None]
    is_kept = (
        (ratios > _ABRUPT) | (ratios * _ABRUPT < 1) | (bends > _CORNER * (sizes[1:] + sizes[:-1])).any(1)
    )
    is_kept[::_PARABOLAS] = True
    return np.asarray(pieces.knots[np.concatenate([[True], is_kept, [True]])])


@np.errstate(all="ignore")
def rates_along(
    system: System, parameters: Floats, solution: Callable[[Floats], Floats], knots: Floats, times: Floats
) -> Floats:
    """The right-hand sides (T, n) at ascending times."""
    reads = derivatives_of(system).reads(parameters)
    assert isinstance(reads, KernelReads)
    convolution, rates = Convolution(reads), []
    for part in np.array_split(times, 1 + len(times) // _TIMES_AT_ONCE):
        nodes = convolution.nodes(part, knots)
        rates.append(Sampled(system, parameters, nodes, solution(part[:, None] - nodes.lags)).rhs(part))
    return np.concatenate(rates)
