"""What a ratio takes over from its terms: their item response rates and design effects."""

from collections.abc import Callable, Collection

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats
from pdalloc._inputs.columns import ratios_in, variables_in
from pdalloc._inputs.record import read_record
from pdalloc._support.errors import few, warn

# A unit counts only if it answers every term, and items are taken to go unanswered independently.
# No formula gives a ratio's design effect from its terms', so the largest is taken.
_COMBINED: dict[str, Callable[..., Floats]] = {"response_rate_": np.prod, "deff_": np.max}


def inherited(table: pd.DataFrame, variables: Collection[str]) -> dict[str, list[str]]:
    """Map each column that a ratio lacks, such as ``deff_<ratio>``, to those of its terms."""
    sources = {}
    for ratio, terms in _known_terms(table, variables).items():
        for prefix in _COMBINED:
            given = [prefix + term for term in terms if prefix + term in table]
            if not given or prefix + ratio in table:
                continue
            if prefix == "deff_" and len(given) < len(terms):
                given.append("deff")  # It is that of the other terms, and 1 if there is none.
            sources[prefix + ratio] = given
    return sources


def term_columns(table: pd.DataFrame) -> list[str]:
    """Return the columns that speak of a ratio's term, which need not be a variable itself."""
    terms = _known_terms(table, variables_in(table.columns)).values()
    return [prefix + term for of_one in terms for term in of_one for prefix in _COMBINED]


def combined(name: str, of_terms: list[Floats]) -> Floats:
    """Return a ratio's column of that name, given its terms'."""
    combine = next(how for prefix, how in _COMBINED.items() if name.startswith(prefix))
    return combine(of_terms, axis=0)


def warn_of_unknown_terms(table: pd.DataFrame, variables: Collection[str]) -> None:
    """Warn if a rate or design effect that a ratio does not take may be that of its term."""
    ratios = ratios_in(table.columns)
    for prefix in _COMBINED:
        lacking = [ratio for ratio in ratios if ratio in variables and prefix + ratio not in table]
        if not lacking:
            continue
        doubts = _doubts(table, lacking, prefix)
        if given := list(dict.fromkeys(name for names in doubts.values() for name in names)):
            warn(
                f"{few(given)} is not applied to the ratio {few(doubts)}, and may be a term's. "
                "A table loses its ratios' terms in a merge, in CSV or by renaming, and one that "
                f"is typed in has none. Give the ratio its own {few([prefix + x for x in doubts])}"
                ", even if that is 1."
            )


def _doubts(table: pd.DataFrame, lacking: list[str], prefix: str) -> dict[str, list[str]]:
    """Map each ratio to the columns with this prefix that may be its terms' under other names."""
    ratios = ratios_in(table.columns)
    known, tabulated = _known_terms(table, lacking), read_record(table).variables
    named = [v for v in variables_in(table.columns, [prefix]) if v not in ratios]
    present = {*variables_in(table.columns), *named}
    doubts = {}
    for ratio in lacking:
        suspects = named
        if terms := known.get(ratio):
            # A renamed term is a tabulated variable that has gone, while a new name has come.
            # Release 0.2.0 recorded no variables, so there any term may have been one.
            before = set(terms if tabulated is None else tabulated)
            has_gone = (before - present).intersection(terms)
            suspects = [v for v in named if has_gone and v not in (*before, *terms)]
        if suspects:
            doubts[ratio] = [prefix + v for v in suspects]
    return doubts


def _known_terms(table: pd.DataFrame, variables: Collection[str]) -> dict[str, list[str]]:
    """Return the distinct columns in each of these ratios, as `tabulate` recorded them."""
    ratios = [ratio for ratio in ratios_in(table.columns) if ratio in variables]
    recorded = (read_record(table).ratios or {}) if ratios else {}
    return {
        ratio: list(dict.fromkeys(str(factor) for term in recorded[ratio] for factor in term))
        for ratio in ratios
        if ratio in recorded
    }
