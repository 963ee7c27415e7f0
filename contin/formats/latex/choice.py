"""Which of a text's displays are the system that is meant."""

from contin.errors import InputError
from contin.formats.latex.conditions import sides
from contin.formats.latex.displays import Display, displays
from contin.formats.latex.equations import differential_equation
from contin.formats.latex.nodes import Atom, printed, spelt, walk
from contin.formats.latex.structure import Row, statements, structured
from contin.formats.text.source import Source
from contin.formats.text.unsupported import AGE, MAP, NEXT_STEP

_CHOICES_SHOWN = 12
_BETWEEN_EQUATIONS = ("", "and")


def chosen_system(source: Source, label: str | None) -> tuple[list[Row], list[Row]]:
    """The statements of the system; and those elsewhere in the text, which may define its names."""
    found, read, faults = displays(source), [], []
    for display in found:
        try:
            read.append(statements(structured(source, printed(source, display.tokens))))
        except InputError as error:
            if len(found) == 1 or not (display.is_inline or any(d.words for d in found)):
                raise
            read.append([[Atom("bad", str(error), 0)]])
            faults.append(error)
    if label is None and not any(display.words for display in found):
        return [statement for rows in read for statement in rows], []
    runs: list[list[int]] = []  # of displays that follow each other with no prose between
    for index, display in enumerate(found):
        joins = (
            index and display.words in _BETWEEN_EQUATIONS and display.is_inline == found[index - 1].is_inline
        )
        runs[-1:] = [[*runs[-1], index]] if joins else [*runs[-1:], [index]]
    systems = [run for run in runs if any(_is_equation(source, s) for index in run for s in read[index])]
    systems = [run for run in systems if not found[run[0]].is_inline] or systems
    choices = [_choice(source, [found[index] for index in run]) for run in systems]
    if label is not None:
        systems = [run for run, names in zip(systems, choices, strict=True) if label in names]
    if not choices:
        raise faults[0] if faults else no_equations(source, [s for rows in read for s in rows])
    if len(systems) != 1:
        fault = (
            f"has {len(choices)} systems of equations" if label is None else f"has no one system '{label}'"
        )
        shown = ", ".join(names[0] for names in choices[:_CHOICES_SHOWN]) + ", ..." * (
            len(choices) > _CHOICES_SHOWN
        )
        raise InputError(
            f"The LaTeX {fault}. Choose one by its label or line, as in paper.tex#{choices[0][0]} or "
            f"label='{choices[0][0]}': {shown}. If they are parts of one, put them in one display."
        )
    own = [statement for index in systems[0] for statement in read[index]]
    return own, [s for index, rows in enumerate(read) if index not in systems[0] for s in rows]


def _is_equation(source: Source, statement: Row) -> bool:
    """Also one that will be refused: no other system must be taken in its place."""
    try:
        return differential_equation(source, statement) is not None
    except InputError:
        return any(node.by == "t" for node in walk(sides(statement)[0]))


def _choice(source: Source, run: list[Display]) -> list[str]:
    line = source.place(next(token.at for display in run for token in display.tokens))[0]
    return [*(label for display in run for label in display.labels), str(line)]


def no_equations(source: Source, rows: list[Row]) -> InputError:
    for statement in rows:
        left = sides(statement)[0]
        if NEXT_STEP.search(spelt(left).replace(" ", "")):
            return source.error(MAP, left[0].at)
        for node in walk(statement):
            if node.kind == "bad" and (len(rows) <= _CHOICES_SHOWN or node.text in (MAP, AGE)):
                return source.error(node.text, node.at)
            if node.by not in ("", "t"):
                return source.error(f"This is a derivative by {node.by}. Call the time t.", node.at)
    return InputError(r"The LaTeX has no differential equation, such as \dot{x} = -x(t - \tau).")
