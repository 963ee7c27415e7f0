"""The look that all figures share. It is applied in a scope, so the user's matplotlib settings never change.

Nothing is told apart by colour alone: series also differ in dashes or marker, and so survive greyscale.
"""

import functools
import io
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.textpath import TextPath
from matplotlib.ticker import Formatter, MaxNLocator, ScalarFormatter
from matplotlib.transforms import offset_copy

from contin.errors import InputError, unknown_name
from contin.formats.latex.symbols import name_latex, telling_apart, with_own_letters
from contin.model.model import Model
from contin.plot.rendering import measuring_once, png
from contin.results.writing import write_files

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Inches: the 86, 130 and 178 mm columns that most journals print.
WIDTHS = {"single": 3.39, "wide": 5.12, "double": 7.0}

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#777777"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, BLACK, SKY)
DASHES = ("-", (0, (5, 1.6)), (0, (1, 1.2)), (0, (5, 1.4, 1, 1.4)), (0, (2.5, 1.2)))
MARKERS = ("o", "s", "^", "D", "v", "P")

STABLE: dict[str, Any] = {"color": BLUE, "linestyle": "-", "linewidth": 1.4}
UNSTABLE: dict[str, Any] = {"color": VERMILION, "linestyle": (0, (4, 2)), "linewidth": 1.1}
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": "-", "linewidth": 0.6, "zorder": 1}
# A share of a figure's range that no print can show, yet far above the error of what is drawn.
INVISIBLE = 1e-6
STABLE_FILL = "#DCEBF5"

_SPECIAL_POINTS = {
    "hopf": ("Hopf", "o", ORANGE, 5.5),
    "fold": ("fold", "s", GREEN, 5.0),
    "branch_point": ("branch point", "D", PURPLE, 4.6),
    "double_hopf": ("double Hopf", "*", VERMILION, 8.5),
    "generalized_hopf": ("generalized Hopf", "^", "white", 6.0),
    "zero_hopf": ("zero-Hopf", "P", SKY, 6.5),
    "bogdanov_takens": ("Bogdanov–Takens", "X", BLUE, 6.5),
    "turing": ("Turing", "D", GREEN, 4.6),
    "turing_hopf": ("Turing–Hopf", "o", ORANGE, 5.5),
    "double_turing": ("double Turing", "s", "white", 4.6),
    "zero_turing": ("zero-Turing", "d", SKY, 5.5),
    "cusp": ("cusp", "<", BLACK, 6.0),
    "period_doubling": ("period doubling", "v", SKY, 6.0),
    "torus": ("torus", "h", "white", 6.5),
}

_FONT_SIZE, _SMALL_FONT_SIZE = 9, 8
_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "savefig.dpi": 300}  # 42 embeds TrueType
_DRAWING: dict[Any, Any] = {
    "text.usetex": False,
    "font.family": "STIXGeneral",  # ships with matplotlib, and matches the mathematics
    "mathtext.fontset": "stix",
    "font.size": _FONT_SIZE,
    "axes.labelsize": _FONT_SIZE,
    "axes.titlesize": _FONT_SIZE,
    "xtick.labelsize": _SMALL_FONT_SIZE,
    "ytick.labelsize": _SMALL_FONT_SIZE,
    "legend.fontsize": _SMALL_FONT_SIZE,
    "legend.frameon": False,
    "legend.handlelength": 2.0,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.3,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 5),
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 3,
    "ytick.major.size": 3,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "image.cmap": "cividis",
    "figure.dpi": 150,
}
# Points: what tick labels and an axis label take below the axes, a legend entry beside its text, and its row.
_BELOW_AXIS_LABEL, _LEGEND_HANDLE, _LEGEND_ROW = 30, 30, 10.5


def scope() -> AbstractContextManager[None]:
    """A `with` block in which the style holds."""
    # Loading a backend changes settings (a notebook's turns interactive), which leaving the scope would undo.
    plt.draw_if_interactive()  # type: ignore[no-untyped-call, unused-ignore]
    return mpl.rc_context(_DRAWING | _SAVING)


def styled(draw: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a plot function, so that it draws in the style."""

    @functools.wraps(draw)
    def in_scope(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with scope(), telling_apart(_names_in(args[0] if args else None)):
            drawn = draw(*args, **kwargs)
        if isinstance(drawn, Axes):
            _restore_letters(drawn)
        return drawn

    return in_scope


def _names_in(result: Any) -> list[str]:
    """Those of the model that a result is about."""
    result = result[0] if isinstance(result, list | tuple) and result else result
    for holder in ("orbit", "equilibrium", "model"):
        result = getattr(result, holder, result)
    if isinstance(result, Model):
        return [*result.states, *result.parameters, *result.ties, *result.outputs]
    tables = (getattr(result, field, None) for field in ("parameters", "coefficients"))
    return [
        name
        for table in tables
        if isinstance(table, Mapping | tuple)
        for name in table
        if isinstance(name, str)
    ]


class _PlainTicks(ScalarFormatter):
    """Only the common power of ten is set as mathematics. Parsing every tick so is a third of the drawing."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


class StyledFigure(Figure):
    """Matplotlib makes ticks and embeds fonts only when it draws or saves, so these re-enter the style."""

    legend_height = 0.0  # inches

    def use_plain_ticks(self) -> None:
        for axis in (axis for ax in self.axes for axis in (ax.xaxis, ax.yaxis)):
            if type(usual := axis.get_major_formatter()) is ScalarFormatter and usual.get_useMathText():
                plain = _PlainTicks()
                vars(plain).update(vars(usual))
                axis.set_major_formatter(plain)

    def draw(self, renderer: Any) -> None:
        with mpl.rc_context(_DRAWING):
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context(_DRAWING | _SAVING):
            super().savefig(*args, **kwargs)


def figure(width: str = "single", aspect: float = 0.8) -> Figure:
    """An empty figure of a journal's column `width`, whose height is `aspect` times that."""
    if width not in WIDTHS:
        raise unknown_name("width", width, WIDTHS)
    size = (WIDTHS[width], WIDTHS[width] * aspect)
    return plt.figure(figsize=size, layout="constrained", FigureClass=StyledFigure)


def axes(ax: Axes | None, *, width: str = "single", aspect: float = 0.8, three_d: bool = False) -> Axes:
    """The user's axes, or those of a new figure."""
    if ax is None:
        return figure(width, aspect).add_subplot(projection="3d" if three_d else None)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    if three_d != (ax.name == "3d"):
        raise InputError(f"This figure needs axes made with{'' if three_d else 'out'} projection='3d'.")
    return ax


def tidy_3d(ax: Any) -> None:
    """Few ticks and a smaller box, since the layout leaves no room for the labels of 3D axes."""
    ax.set_box_aspect(None, zoom=0.85)
    ax.tick_params(pad=-2)
    ax.tick_params(axis="z", pad=1)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.set_major_locator(MaxNLocator(4, prune="both"))  # end ticks collide at the corners
        axis.set_major_formatter(lambda value, _: Formatter.fix_minus(f"{value:.6g}"))  # no offset
        axis.set_pane_color((1, 1, 1, 0))
        axis.labelpad = 0 if axis is ax.zaxis else -2
        axis.set_tick_params(grid_linewidth=0.3)


def require(result: object, kind: type[_R], source: str = "") -> _R:
    """`source` is the call that gives such a result, where the name of its class would not help."""
    if not isinstance(result, kind):
        wanted = f"the result of {source}" if source else f"a {kind.__name__}"
        raise InputError(f"This figure draws {wanted}, not a {type(result).__name__}.")
    return result


def chosen(names: str | Sequence[str] | None, default: Sequence[str]) -> list[str]:
    """The names asked for, or as many of the default as can be told apart."""
    return [names] if isinstance(names, str) else list(names or default[: len(COLOURS)])


def label(name: str) -> str:
    """A state's or parameter's name as mathematics: tau1 becomes τ₁."""
    latex = name_latex(name)
    own = with_own_letters(latex, r"\mathrm{{{}}}")
    return f"${own if _has_letters(_DRAWING['font.family'], own) else latex}$"


def _has_letters(font: str, text: str) -> bool:
    return text.isascii() or all(get_font(findfont(font)).get_char_index(ord(letter)) for letter in text)


def _restore_letters(ax: Axes) -> None:
    """Mathematics has one font. A label of names that it lacks becomes plain text, if a font has them."""
    key = ax.get_legend()
    labels: list[Text] = [ax.xaxis.label, ax.yaxis.label, getattr(ax, "zaxis", ax.yaxis).label, ax.title]
    for text in [*labels, *(key.get_texts() if key else ())]:
        if r"\mathsf" in (content := text.get_text()):
            plain = re.sub(
                r"\$(?:\\mathrm)?([^$]*)\$",
                lambda part: re.sub("[{}]", "", with_own_letters(part[1])),
                content,
            )
            if "\\" not in plain and (family := _family_with(plain)):
                text.set(text=plain, fontfamily=[_DRAWING["font.family"], family])


@functools.cache
def _family_with(text: str) -> str:
    """An installed font with the letters of `text` beyond ASCII, or ""."""
    letters = [ord(letter) for letter in text if not letter.isascii()]
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        with suppress(OSError, RuntimeError):
            # A font of last resort draws a box for every letter.
            if "Last" not in font.name and all(map(FT2Font(font.fname).get_char_index, letters)):
                return font.name
    return ""


def series(index: int) -> dict[str, Any]:
    """Colour and dashes of curve number `index`."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def stability(stable: bool) -> dict[str, Any]:
    """A labelled line: solid where stable, dashed where not."""
    return STABLE | {"label": "stable"} if stable else UNSTABLE | {"label": "unstable"}


def special_point(kind: str) -> dict[str, Any]:
    """Keywords for `ax.plot` that mark and label special points of one kind."""
    if kind not in _SPECIAL_POINTS:
        raise unknown_name("kind of point", kind, _SPECIAL_POINTS)
    name, marker, colour, size = _SPECIAL_POINTS[kind]
    face = {"marker": marker, "markerfacecolor": colour, "markersize": size}
    edge = {"markeredgecolor": BLACK, "markeredgewidth": 0.6}
    return {"label": name, "linestyle": "none", "zorder": 5, **face, **edge}


def legend(ax: Axes, handles: Sequence[Any] = ()) -> Legend | None:
    """A legend outside the axes, where it covers no data. Each label appears once; `handles` are added."""
    entries: dict[str, Any] = {}
    for handle in [*ax.get_legend_handles_labels()[0], *handles]:
        entries.setdefault(str(handle.get_label()), handle)
    if not entries:
        return None
    owner = _figure_of(ax)
    room = 72 * owner.get_figwidth() * ax.get_position().width
    widest = max(TextPath((0, 0), text, size=_SMALL_FONT_SIZE).vertices[:, 0].max() for text in entries)
    rows = -(-len(entries) // max(1, int(1.1 * room / (widest + _LEGEND_HANDLE))))
    # Below, it leaves room for a title; but only a layout engine makes room for it there.
    below = owner.get_layout_engine() is not None and ax.name != "3d"
    if isinstance(owner, StyledFigure) and below:  # it grows, so that the axes keep their size
        grown = owner.legend_height
        owner.legend_height = max(grown, rows * _LEGEND_ROW / 72)
        owner.set_figheight(owner.get_figheight() + owner.legend_height - grown)
    shift = offset_copy(ax.transAxes, owner, y=-_BELOW_AXIS_LABEL if below else 2, units="points")
    return ax.legend(
        list(entries.values()),
        list(entries),
        loc="upper center" if below else "lower right",
        bbox_to_anchor=(0.5, 0) if below else (1, 1),
        bbox_transform=shift,
        borderaxespad=0,
        ncols=-(-len(entries) // rows),
    )


def save(drawn: Axes | Figure, *paths: str | os.PathLike[str]) -> None:
    """Save a figure with its fonts embedded, and close it.

    Parameters
    ----------
    drawn
        A figure, or the axes that a plot function returned.
    *paths
        One or more files. Each ending, such as .pdf, .png or .svg, sets the format.
    """
    if not isinstance(drawn, Axes | Figure) or not paths:
        raise InputError("Give a figure or its axes, then one or more files: save(ax, 'figure.pdf').")
    owner = drawn if isinstance(drawn, Figure) else _figure_of(drawn)
    formats = FigureCanvasBase.get_supported_filetypes()
    endings = [Path(path).suffix[1:].lower() for path in paths]
    for ending in endings:
        if ending not in formats:
            raise unknown_name("figure format", ending, formats)
    try:
        write_files(dict(zip(paths, _contents(owner, endings), strict=True)))
    finally:
        plt.close(owner)


def _contents(owner: Figure, endings: Sequence[str]) -> list[bytes]:
    if not isinstance(owner, StyledFigure):
        return [_rendered(owner, ending) for ending in endings]
    dots = owner.dpi
    with mpl.rc_context(_DRAWING | {"figure.autolayout": False, "figure.constrained_layout.use": False}):
        owner.use_plain_ticks()
        with measuring_once(owner):
            owner.set_dpi(_SAVING["savefig.dpi"])
            try:
                # One layout serves every format. With any engine left on, even "none", savefig draws twice.
                if (engine := owner.get_layout_engine()) is not None:
                    engine.execute(owner)
                    owner.set_layout_engine(None)
                # The PNG comes first, since it reuses the layout's measurements of the text.
                picture = _png(owner) if "png" in endings else b""
            finally:
                owner.set_dpi(dots)
            return [picture if ending == "png" else _rendered(owner, ending) for ending in endings]


def _png(owner: Figure) -> bytes:
    """Of a figure that is at the resolution for saving."""
    if mpl.rcParams["savefig.bbox"] != "tight":  # which would crop it
        pixels = np.frombuffer(_rendered(owner, "rgba"), dtype=np.uint8)
        width, height = owner.canvas.get_width_height(physical=True)
        if len(pixels) == height * width * 4:
            return png(pixels.reshape(height, width, 4), owner.dpi)
    return _rendered(owner, "png")


def _rendered(owner: Figure, ending: str) -> bytes:
    content = io.BytesIO()
    with mpl.rc_context(_SAVING):
        owner.savefig(content, format=ending)
    return content.getvalue()


def _figure_of(ax: Axes) -> Figure:
    return ax.figure.figure  # the second step leaves a subfigure
