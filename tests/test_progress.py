"""A call that keeps its user waiting shows a bar, whether or not it can count its steps."""

import functools
import io
import sys
import threading

import pandas as pd
import pytest
import tqdm

from pdalloc import StrataError
from pdalloc._support import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.changed = threading.Condition()

    def write(self, text):
        with self.changed:
            super().write(text)
            self.changed.notify_all()

    def comes_to_show(self, text):
        with self.changed:
            return self.changed.wait_for(lambda: text in self.getvalue(), timeout=30)


def test_a_wait_shows_its_name_and_then_its_steps(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "DELAY", 0)

    @progress.shows_progress
    def inner():
        return list(progress.progress(range(7)))

    @progress.shows_progress
    def search():
        assert terminal.comes_to_show("search: working")
        for step in progress.progress(range(3)):
            inner()
            assert step != 1 or terminal.comes_to_show("1/3")

    search()
    assert "inner" not in terminal.getvalue()


def test_a_quick_call_shows_nothing_and_leaves_no_thread(capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 60)
    table = pd.DataFrame({"N_h": [10, 20], "s_y": 1.0})
    table.strata.allocate("neyman", n=6)
    with pytest.raises(StrataError):
        table.strata.allocate("neyman", n=600)
    assert capsys.readouterr().err == ""
    for thread in threading.enumerate():
        if thread.name == "allocate":
            thread.join(10)
            assert not thread.is_alive()


def test_a_bar_that_the_user_disabled_shows_nothing(capsys, monkeypatch):
    # tqdm reads TQDM_DISABLE at import, and makes it the default of this argument.
    monkeypatch.setattr(tqdm, "tqdm", functools.partial(tqdm.tqdm, disable=True))
    monkeypatch.setattr(progress, "DELAY", 0)
    bar = progress._Bar("search")
    bar.run()
    assert bar.is_shown
    assert capsys.readouterr().err == ""
