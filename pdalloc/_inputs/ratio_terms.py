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
    """Warn if some variable's rate or design effect may be that of a ratio's term."""
    ratios = ratios_in(table.columns)
    if not ratios:
        return
    known = _known_terms(table, variables)
    plain = [v for v in variables_in(table.columns) if v not in ratios]
    # A renamed term is a tabulated variable that has gone, while one of a new name has come.
    tabulated = read_record(table).variables or plain
    gone, come = set(tabulated) - set(plain), [v for v in plain if v not in tabulated]
    lost = [ratio for ratio in ratios if ratio in variables and ratio not in known]
    renamed = [ratio for ratio, terms in known.items() if gone.intersection(terms)]
    _warn_of_suspects(table, lost, plain, "was typed in, or lost them in a merge or in CSV")
    _warn_of_suspects(table, renamed, come, "has had variables renamed since it was tabulated")


def _warn_of_suspects(
    table: pd.DataFrame, ratios: list[str], suspects: list[str], cause: str
) -> None:
    """Warn of the rates and design effects of variables that may be terms of these ratios."""
    for prefix in _COMBINED:
        given = [prefix + v for v in suspects if prefix + v in table]
        lacking = [ratio for ratio in ratios if prefix + ratio not in table]
        if given and lacking:
            warn(
                f"{few(given)} is not applied to the ratio {few(lacking)}, whose terms are not "
                f"known: the table {cause}. Give the ratio its own "
                f"{few([prefix + ratio for ratio in lacking])}, even if that is 1."
            )


def _known_terms(table: pd.DataFrame, variables: Collection[str]) -> dict[str, list[str]]:
    """Return the distinct columns in each of these ratios, as `tabulate` recorded them."""
    ratios = [ratio for ratio in ratios_in(table.columns) if ratio in variables]
    recorded = (read_record(table).ratios or {}) if ratios else {}
    return {
        ratio: list(dict.fromkeys(str(factor) for term in recorded[ratio] for factor in term))
        for ratio in ratios
        if ratio in recorded
    }
