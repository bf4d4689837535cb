"""The progress bar of a long call.

Most waits are inside one call to a solver or a database, which cannot report how far it is. So a
thread keeps the time, and the loops that know their length add a count to its bar.
"""

import functools
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

_Item = TypeVar("_Item")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

#: Seconds before a bar appears.
DELAY = 2.0
# Seconds between redrawings, so that the bar's clock skips none.
_REDRAW = 0.5


class _Bar(threading.Thread):
    """Shows the time that a call has taken, and its steps if they are counted."""

    def __init__(self, name: str) -> None:
        super().__init__(name=name, daemon=True)
        self.finished = threading.Event()
        self.steps_done, self.steps, self.is_shown = 0, 0, False

    def run(self) -> None:
        if self.finished.wait(DELAY):
            return
        self.is_shown = True
        # The bar is text, so that notebooks need no widgets.
        from tqdm import tqdm

        clock = "{desc}: working [{elapsed}]"
        with tqdm(desc=self.name, leave=False, bar_format=clock, smoothing=0) as bar:
            if bar.disable:  # by TQDM_DISABLE=1; such a bar has no clock
                return
            bar.start_t -= DELAY
            while not self.finished.is_set():
                bar.n, bar.total = self.steps_done, self.steps
                bar.bar_format = None if self.steps else clock
                bar.refresh()
                self.finished.wait(_REDRAW)


_BAR: ContextVar[_Bar | None] = ContextVar("bar", default=None)


def shows_progress(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Give a public function a bar. Those that it calls in turn share that one."""

    @functools.wraps(function)
    def with_bar(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if _BAR.get() is not None:
            return function(*args, **kwargs)
        bar = _Bar(function.__name__)
        token = _BAR.set(bar)
        try:
            bar.start()
            return function(*args, **kwargs)
        finally:
            _BAR.reset(token)
            bar.finished.set()
            if bar.is_shown:
                bar.join()  # It is wiped before the caller prints anything.

    return with_bar


@contextmanager
def counter(steps: int) -> Iterator[Callable[[], None]]:
    """Give a function that counts one of so many steps. Only the outermost count is shown."""
    bar = _BAR.get()
    if bar is None or bar.steps:
        yield lambda: None
        return

    def step() -> None:
        bar.steps_done += 1

    bar.steps_done, bar.steps = 0, steps
    try:
        yield step
    finally:
        bar.steps = 0


def progress(items: Collection[_Item]) -> Iterator[_Item]:
    """Iterate, and count the items on the bar."""
    with counter(len(items)) as step:
        for item in items:
            yield item
            step()
