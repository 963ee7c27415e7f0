"""The table that a scan gives, and partial rank correlations from it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from contin.arrays import Array, Bools, Floats
from contin.errors import InputError, unknown_name, warn
from contin.model.named import NamedValues
from contin.model.names import declared_name
from contin.results.base import Columns, Result
from contin.results.tables import Table, unused

_TEXT_SHOWN = 40  # characters of an error in the printed table; the notes give the commonest in full
# Of ranks, a residual this small beside the original spread is rounding: the rest explain it all.
_EXPLAINED = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Correlations(Result):
    """Partial rank correlation coefficients of `output` with each parameter, from `samples` samples."""

    output: str
    coefficients: dict[str, float]
    p_values: dict[str, float]
    samples: int
    doubts: tuple[str, ...]

    def __getitem__(self, name: str) -> float:
        return NamedValues("parameter", self.coefficients)[name]

    def _title(self) -> str:
        return f"Partial rank correlations of {self.output}, from {self.samples} samples"

    def _columns(self) -> Columns:
        names, coefficients = list(self.coefficients), list(self.coefficients.values())
        return {"parameter": names, "prcc": coefficients, "p_value": list(self.p_values.values())}

    def _notes(self) -> tuple[str, ...]:
        return self.doubts

    def _details(self) -> dict[str, Any]:
        return {"output": self.output, "samples": self.samples}


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Result):
    """One row for each finished sample. `scan["R0"]` is a column.

    The columns are sample, the `parameters`, the `outputs`, error and warning. The last two are empty
    texts for a sample that went well. A missing number is NaN.
    """

    parameters: tuple[str, ...]
    outputs: tuple[str, ...]
    planned: int
    reason: str  # why the scan stopped early, or ""
    _table: dict[str, Array]

    def __len__(self) -> int:
        return len(self._table[self._own("sample")])

    def __getitem__(self, name: str) -> Array:
        return NamedValues("column", self._table)[name]

    def _own(self, name: str) -> str:
        return unused(name, self.parameters)

    @property
    def complete(self) -> bool:
        """Whether every sample was run, with or without success."""
        return len(self) == self.planned

    @property
    def failed(self) -> Bools:
        return np.asarray(self._table[self._own("error")] != "", dtype=bool)

    def prcc(self, output: str) -> Correlations:
        """How `output` rises or falls with each parameter, once the others are allowed for.

        The method is that of Marino, Hogue, Ray and Kirschner, J. Theor. Biol. 254 (2008). It measures
        monotone dependence only. Samples with no value are left out, with a warning.
        """
        from scipy.special import betainc
        from scipy.stats import rankdata

        if (output := declared_name(output, self.outputs)) not in self.outputs:
            raise unknown_name("output", output, self.outputs)
        if self[output].dtype.kind not in "fib":
            raise InputError(f"{output} is not a column of numbers, so it has no ranks. Choose another.")
        kept = ~np.isnan(self[output])
        names = [name for name in self.parameters if len(set(self[name][kept])) > 1]
        count = int(kept.sum())
        freedom = count - len(names) - 1
        if freedom < 1 or not names or len(set(self[output][kept])) < 2:
            raise InputError(
                f"{output} has {len(set(self[output][kept]))} different values in {count} samples, too few "
                f"for {len(self.parameters)} parameters. Take more samples, or wider ranges."
            )
        ranks = rankdata(np.column_stack([self[name][kept] for name in (*names, output)]), axis=0)
        found = np.array([_partial_correlation(ranks, index) for index in range(len(names))])
        chances = betainc(freedom / 2, 0.5, 1 - found**2)  # the two-sided t test
        doubts = []
        if count < self.planned:
            doubts.append(
                f"{self.planned - count} of {self.planned} samples have no {output} and are left out, so the "
                "correlations describe only the rest."
            )
            warn(doubts[0])
        coefficients, p_values = (dict(zip(names, row.tolist(), strict=True)) for row in (found, chances))
        return Correlations(output, coefficients, p_values, count, tuple(doubts))

    def _title(self) -> str:
        count = len(self) if self.complete else f"{len(self)} of {self.planned}"
        return f"Scan of {count} samples over {', '.join(self.parameters)}"

    def _columns(self) -> Columns:
        return self._table

    def _shown(self) -> Table:
        columns: dict[str, Any] = dict(self._table)
        for name in map(self._own, ("error", "warning")):
            texts = columns.pop(name)
            if any(texts):
                columns[name] = [text[:_TEXT_SHOWN] + "..." * (len(text) > _TEXT_SHOWN) for text in texts]
        return Table(columns)

    def _notes(self) -> list[str]:
        notes = [f"The scan stopped after {len(self)} of {self.planned} samples: {self.reason}."]
        notes = notes if self.reason else []
        for name, verb in ((self._own("error"), "failed"), (self._own("warning"), "gave a warning")):
            if texts := Counter(text for text in self[name] if text):
                count, commonest = f"{texts.total()} of {len(self)} samples", texts.most_common(1)[0][0]
                notes.append(f"{count} {verb}; see the column {name}. Most often: {commonest}")
        return notes

    def _details(self) -> dict[str, Any]:
        return {"parameters": self.parameters, "outputs": self.outputs, "complete": self.complete}


def _partial_correlation(ranks: Floats, index: int) -> float:
    """The correlation of one column with the last, after both are regressed on all the others."""
    centred = ranks - ranks.mean(axis=0)
    pair, others = centred[:, [index, -1]], np.delete(centred, [index, -1], axis=1)
    residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
    lengths = np.linalg.norm(residuals, axis=0)
    if (lengths < _EXPLAINED * np.linalg.norm(pair, axis=0)).any():
        return 0.0
    return float(np.clip(residuals[:, 0] @ residuals[:, 1] / lengths.prod(), -1, 1))
