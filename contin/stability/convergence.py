"""Where the transforms of a model's kernels converge. Only there has the characteristic equation roots."""

from contin.model.distributed.reads import KernelReads
from contin.model.model import Model, internals

# Nearer to a branch point than this share of its distance, a transform is too steep to be searched.
_SHORT_OF_EDGE = 0.98


def listed_line(model: Model, line: float | None) -> float | None:
    """The line from which roots are listed, if `line` is asked for."""
    if (reads := _with_tails(model)) is None:
        return line
    if not reads.converges_left:
        return max(line or 0.0, 0.0)
    return None if line is None else max(line, _SHORT_OF_EDGE * float(reads.edge))


def convergence_notes(model: Model) -> list[str]:
    if (reads := _with_tails(model)) is None:
        return []
    if not reads.converges_left:
        return [
            "A kernel's tail is slower than exponential, so its transform converges only for Re λ ≥ 0, and "
            "no stable root is listed. Disturbances fade no faster than that tail."
        ]
    exists = "converges" if reads.has_exact_edge else "is known to converge"
    return [
        f"A kernel's transform {exists} only for Re λ > {float(reads.edge):.6g}, so roots are listed only "
        "there. Disturbances may fade as slowly as the kernel's tail."
    ]


def tail_remarks(model: Model) -> list[str]:
    """For a result that follows roots into the left half-plane."""
    if (reads := _with_tails(model)) is None or reads.converges_left:
        return []
    return [
        "A kernel's transform converges only for Re λ ≥ 0. Roots shown left of the axis are those of the "
        "kernel without its far tail, which moves no threshold."
    ]


def _with_tails(model: Model) -> KernelReads | None:
    system, derivatives, parameters = internals(model)
    reads = derivatives.reads(parameters) if system.kernels else None
    return reads if isinstance(reads, KernelReads) and reads.edge > -float("inf") else None
