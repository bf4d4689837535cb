"""Why a problem gets no plan. The engine decides; callers only put these into words."""

from pdalloc._engine.arrays import Flags


class UnreachableError(Exception):
    """Even the upper bounds miss some variance limits.

    `missed` marks them, for each block of limits, in the shape of its allowance.
    """

    def __init__(self, missed: tuple[Flags, ...]) -> None:
        super().__init__(missed)
        self.missed = missed


class TooManyUnitsError(Exception):
    """An exact size is above `most`, the sum of the upper bounds."""

    def __init__(self, most: float) -> None:
        super().__init__(most)
        self.most = most


class OverBudgetError(Exception):
    """The budget is below `needed`, the smallest that was found to work.

    Unless `proved`, a plan within the budget may exist that the search did not find.
    """

    def __init__(self, needed: float, *, proved: bool = True) -> None:
        super().__init__(needed)
        self.needed = needed
        self.proved = proved


class UnsupportedError(Exception):
    """No solver takes this problem. The message says why, in the user's words."""
