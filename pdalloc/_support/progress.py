"""A progress bar for long runs."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")

#: Seconds before a bar appears.
DELAY = 3.0


def progress(items: Collection[_Item], name: str) -> Iterable[_Item]:
    """Iterate, with a bar once the wait is long. It is text, so notebooks need no widgets."""
    from tqdm import tqdm

    return tqdm(items, desc=name, delay=DELAY, leave=False)


@contextmanager
def counter(total: int, name: str) -> Iterator[Callable[[], object]]:
    """Give a function that counts one step, with the same bar."""
    from tqdm import tqdm

    with tqdm(total=total, desc=name, delay=DELAY, leave=False) as bar:
        yield bar.update
