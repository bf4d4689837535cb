"""`known_totals=`: the population's totals of the denominators of ratios."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._frames.measures import Measure
from pdalloc._inputs.keys import Keys
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import number


def read_known_totals(
    given: Any, measures: list[Measure], labels: list[Any] | None, *, total: bool
) -> dict[Hashable, Floats]:
    """Return what each ratio is multiplied by in each domain, or overall if `labels` is None."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise StrataError(f"known_totals= must be {{denominator: its total}}, not {show(given)}.")
    ratios = [own for own in measures if own.is_ratio and total]
    wanted = {own.name: own.terms[1] if own.terms[1][1:] else own.terms[1][0] for own in ratios}
    if absent := [name for name, term in wanted.items() if term not in given]:
        raise StrataError(
            f"The total of the ratio {show(absent[0])} needs that of its denominator in the "
            f"population: give known_totals={{{show(wanted[absent[0]])}: ...}}."
        )
    if unused := [term for term in given if term not in wanted.values()]:
        raise StrataError(
            f'known_totals= has no use for {few(unused)}. It goes with of="total", and with '
            "ratios= that have it as their denominator."
        )
    totals = {term: _by_domain(term, own, labels) for term, own in given.items()}
    return {name: totals[term] for name, term in wanted.items()}


def _by_domain(term: Hashable, given: Any, labels: list[Any] | None) -> Floats:
    name = f"The known total of {show(term)}"
    if labels is None:
        return np.array([number(name, given, "a number, without by=", np.isfinite)])
    if not isinstance(given, Mapping | pd.Series):
        raise StrataError(
            f"{name} is needed in each domain of by=: give a dict or a Series, such as "
            f"frame.groupby(by)[{show(term)}].sum()."
        )
    stated = dict(given.items())
    named = dict(zip(stated, Keys(labels).find(stated), strict=True))
    known = {domain: stated[label] for label, domain in named.items()}
    if absent := [label for domain, label in enumerate(labels) if domain not in known]:
        raise StrataError(f"{name} is not given for the domain {few(absent)}.")
    if unseen := [label for label, domain in named.items() if domain < 0 and stated[label]]:
        warn(f"The sample has no rows in the domain {few(unseen)}, so that domain has no estimate.")
    return np.array([number(name, known[d], "a number", np.isfinite) for d in range(len(labels))])
