"""``df.strata``: every public function as a method."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import pandas as pd

_P = ParamSpec("_P")
_R = TypeVar("_R")


def _method(
    function: Callable[Concatenate[pd.DataFrame, _P], _R],
) -> Callable[Concatenate["Strata", _P], _R]:
    """Turn a function of a frame into a method with the same signature and docstring."""

    @functools.wraps(function)
    def method(self: "Strata", /, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        return function(self._frame, *args, **kwargs)

    return method


@pd.api.extensions.register_dataframe_accessor("strata")
class Strata:
    """The ``df.strata`` accessor. Call ``Strata(df)`` to have its methods type-checked."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame
