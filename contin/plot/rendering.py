"""Less work in saving a figure, for the very same picture."""

import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text

from contin.arrays import Array

_INCHES_PER_METRE = 1 / 0.0254
# Higher levels take over twice as long, for a file that is a seventh smaller.
_COMPRESSION = 3


def png(pixels: Array, dots_per_inch: float) -> bytes:
    """Of RGBA bytes (height, width, 4).

    Pillow always tries several filters on each row. Line art packs as tightly with none, four times as fast.
    """
    height, width, _ = pixels.shape
    channels, colour_type = (3, 2) if pixels[..., 3].min() == 255 else (4, 6)
    rows = np.zeros((height, 1 + channels * width), dtype=np.uint8)  # each starts with its filter's number
    for channel in range(channels):
        rows[:, 1 + channel :: channels] = pixels[..., channel]
    density = round(dots_per_inch * _INCHES_PER_METRE)
    chunks = (
        b"IHDR" + struct.pack(">II5B", width, height, 8, colour_type, 0, 0, 0),
        b"pHYs" + struct.pack(">IIB", density, density, 1),
        b"IDAT" + zlib.compress(rows.data, _COMPRESSION),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@contextmanager
def measuring_once(figure: Figure) -> Iterator[None]:
    """Matplotlib chooses an axis's ticks and sets its texts anew whenever it needs their extent.

    That is some twenty times in a layout and two drawings. In this block it does so only after a change. The
    two methods are private, so where a release lacks them, saving is only slower.
    """

    def remember(artist: Any, method: str, state: Callable[[], object]) -> None:
        if hasattr(artist, method) and method not in vars(artist):
            setattr(artist, method, _Remembered(getattr(artist, method), state))
            stack.callback(delattr, artist, method)

    with ExitStack() as stack:
        for ax in figure.axes:
            if ax.name == "rectilinear":  # others move their ticks as they draw
                for axis in (ax.xaxis, ax.yaxis):
                    remember(axis, "_update_ticks", partial(_state_of_ticks, axis))
        for text in figure.findobj(Text):
            if not text.get_wrap():
                remember(text, "_get_layout", partial(_state_of_text, text, figure))
        yield


class _Remembered:
    """A method that repeats its last answer while its arguments and the `state` stay the same."""

    def __init__(self, method: Callable[..., Any], state: Callable[[], object]) -> None:
        self._method, self._state = method, state
        self._asked: object = None
        self._answer: Any = None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if (asked := (args, kwargs, self._state())) != self._asked:
            self._answer, self._asked = self._method(*args, **kwargs), asked
        return self._answer


def _state_of_ticks(axis: Axis) -> object:
    """Shared axes have one locator, which goes by the length of one of them."""
    measured = (axis, axis.get_major_locator().axis)
    lengths = [tuple(each.axes.bbox.size) for each in measured if isinstance(each, Axis)]
    return tuple(axis.get_view_interval()), lengths, axis.axes.figure.dpi


def _state_of_text(text: Text, figure: Figure) -> object:
    aligned = text.get_horizontalalignment(), text.get_verticalalignment(), text.get_rotation_mode()
    return text.get_text(), text.get_rotation(), aligned, hash(text.get_fontproperties()), figure.dpi
