"""The parameter sets of a scan: a full grid, or a Latin hypercube."""

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from contin import limits
from contin.arrays import Floats
from contin.errors import InputError, finite_interval, finite_number, whole_number
from contin.model.model import Model


def design(model: Model, grid: Any, ranges: Any, samples: Any, seed: Any) -> tuple[list[str], Floats]:
    """The names of the scanned parameters, and one row of their values for each sample."""
    given = ranges if grid is None else grid
    if (grid is None) == (ranges is None) or not isinstance(given, Mapping) or not given:
        raise InputError(
            "Give either grid={'beta': [0.1, 0.2], ...} or ranges={'beta': (0.1, 0.2), ...} with samples."
        )
    names = [model.parameter_name(name) for name in given]
    if grid is not None and samples is not None:
        raise InputError("samples goes with ranges. A grid has one sample for each combination of values.")
    return names, _latin_hypercube(ranges, samples, seed) if grid is None else _grid(grid)


def _grid(grid: Mapping[str, Any]) -> Floats:
    axes = {}
    for name, values in grid.items():
        axes[name] = list(islice(values, limits.GRID_POINTS + 1)) if np.iterable(values) else []
        if not axes[name]:
            raise InputError(f"The grid needs a list of values for {name}, not {values!r}.")
    _check_size(math.prod(map(len, axes.values())))
    numbers = [[finite_number(v, f"Each value of {name}") for v in axis] for name, axis in axes.items()]
    return np.stack(np.meshgrid(*numbers, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _latin_hypercube(ranges: Mapping[str, Any], samples: Any, seed: Any) -> Floats:
    """One value in each of `samples` equally likely strata (McKay, Beckman and Conover, 1979)."""
    count = whole_number(samples, "samples", 1)
    _check_size(count)
    random = np.random.default_rng(whole_number(seed, "seed", 0))
    columns = []
    for name, spread in ranges.items():
        quantiles = (random.permutation(count) + random.random(count)) / count
        if hasattr(spread, "ppf"):
            columns.append(spread.ppf(quantiles))
        else:
            low, high = finite_interval(spread, f"The range of {name}")
            columns.append(low + (high - low) * quantiles)
        if not np.isfinite(columns[-1]).all():
            raise InputError(
                f"The distribution of {name} gives values that are not finite. Check its arguments."
            )
    return np.column_stack(columns).astype(float)


def _check_size(count: int) -> None:
    if count > limits.GRID_POINTS:
        raise InputError(
            f"The scan has more than {limits.GRID_POINTS:,} samples, which is the limit. Use fewer."
        )
