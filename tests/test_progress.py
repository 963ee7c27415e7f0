import io
import logging
import sys
import threading

import pytest

import contin
from contin import progress
from contin.errors import warn


class Terminal(io.StringIO):
    def __init__(self, awaited):
        super().__init__()
        self.awaited, self.seen = awaited, threading.Event()

    def isatty(self):
        return True

    def flush(self):
        if self.awaited in self.getvalue():
            self.seen.set()


@pytest.fixture(autouse=True)
def no_delay(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0.0)
    monkeypatch.setattr(progress, "_INTERVAL", 0.01)
    monkeypatch.delenv("CONTIN_PROGRESS", raising=False)


def test_a_long_call_shows_its_name_and_step_and_leaves_nothing_behind(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal("stability_map  cell 0 of 4"))
    logger, equilibrium = (
        logging.getLogger("contin"),
        contin.find_equilibrium(contin.load_model("hutchinson")),
    )
    before = logger.level, logger.propagate, list(logger.handlers)

    def held_until_seen(detail):
        progress.advance(detail)
        assert terminal.seen.wait(30)

    monkeypatch.setattr("contin.charts.map.advance", held_until_seen)
    contin.stability_map(equilibrium, {"tau": [1, 2], "r": [1, 2]})
    assert terminal.seen.is_set() and not terminal.getvalue().split("\r")[-2].strip()
    assert (logger.level, logger.propagate, logger.handlers) == before


@pytest.mark.parametrize("reason", ["no terminal", "switched off"])
def test_no_line_is_shown(monkeypatch, reason):
    monkeypatch.setattr(sys, "stderr", io.StringIO() if reason == "no terminal" else Terminal(""))
    monkeypatch.setenv("CONTIN_PROGRESS", "0" if reason == "switched off" else "1")
    with progress.working("work", at_once=True):
        assert not progress._shown


def test_a_warning_still_points_at_the_users_line():
    with pytest.warns(contin.ContinWarning) as caught:
        progress.working("work")(warn)("A doubt.")
    assert caught[0].filename == __file__
