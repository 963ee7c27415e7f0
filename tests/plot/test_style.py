import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from PIL import Image

import contin
from contin.plot import style


@style.styled
def draw(ax=None):
    ax = style.axes(ax)
    for number in range(5):
        ax.plot([0, 1], [number, -number], **style.stability(number % 2 == 0))
    ax.plot(0.5, 0, **style.special_point("hopf"))
    ax.set_xlabel(style.label("tau1"))
    style.legend(ax)
    return ax


def test_fonts_are_embedded_on_a_later_save_and_settings_are_untouched(tmp_path):
    plt.close(plt.figure())
    before = dict(mpl.rcParams)
    ax = draw()
    ax.figure.savefig(tmp_path / "later.pdf")
    style.save(ax, tmp_path / "saved.pdf", tmp_path / "saved.png")
    for name in "later.pdf", "saved.pdf":
        assert b"/FontFile2" in (tmp_path / name).read_bytes()
    assert dict(mpl.rcParams) == before
    assert ax.figure.get_figwidth() == style.WIDTHS["single"]
    assert not plt.fignum_exists(ax.figure.number)


def panels():
    with style.scope():
        left, right = style.figure("double", 0.5).subfigures(1, 2)
        top, bottom = left.subplots(2, sharex=True)
        draw(top)
        bottom.plot([0, 3e7], [1e-6, 3e-6])
        square, logarithmic = right.subplots(2)
        square.set(aspect="equal", title="$x_1$", xlim=(-1, 1), ylim=(-1, 1))
        logarithmic.semilogy([0, 1], [1, 300])
    return left.figure


@pytest.mark.parametrize(
    "settings",
    [{}, {"savefig.transparent": True}, {"savefig.bbox": "tight"}],
    ids=["usual", "clear", "tight"],
)
def test_a_saved_picture_is_the_one_that_matplotlib_makes_unaided(tmp_path, settings):
    ours, theirs = panels(), panels()
    with style.scope(), mpl.rc_context(settings):
        theirs.use_plain_ticks()
        theirs.set_dpi(300)
        theirs.get_layout_engine().execute(theirs)
        theirs.set_layout_engine(None)
        theirs.savefig(tmp_path / "theirs.png")
        style.save(ours, tmp_path / "ours.png")
    plt.close(theirs)
    with Image.open(tmp_path / "ours.png") as saved, Image.open(tmp_path / "theirs.png") as expected:
        assert saved.info["dpi"] == expected.info["dpi"]
        assert np.array_equal(saved.convert("RGBA"), expected)


@pytest.mark.parametrize("own_axes", [False, True])
def test_the_legend_is_on_the_page_and_covers_nothing(own_axes):
    ax = draw(plt.figure().add_subplot() if own_axes else None)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["stable", "unstable", "Hopf"]
    assert not box.overlaps(ax.bbox)
    assert not box.overlaps(ax.xaxis.label.get_window_extent())
    assert ax.figure.bbox.contains(*box.min)
    assert ax.figure.bbox.contains(*box.max)
    plt.close(ax.figure)


def test_bad_axes_and_files_are_refused(tmp_path):
    with pytest.raises(contin.InputError, match="Axes"):
        draw("axes")
    ax = draw()
    with pytest.raises(contin.InputError, match="pdf"):
        style.save(ax, tmp_path / "figure.pfd")
    with pytest.raises(contin.InputError, match="Cannot write"):
        style.save(ax, tmp_path / "absent" / "figure.pdf")
