"""The names of a strata table's columns, and the names that other tools give them."""

import re
from collections.abc import Collection, Hashable, Iterable

from pdalloc._inputs.gains import gain_columns

#: Columns of a one-stage table that stand alone.
PLAIN = (
    "N_h",
    "c_h",
    "var_c_h",
    "n_min",
    "n_max",
    "take_all",
    "n_done",
    "response_rate",
    "deff",
    "n_pilot",
)
#: Prefixes that declare a variable.
DECLARING = ("s_", "prop_")
#: The columns of a ratio. Two of them declare it, since one may be the user's own. It needs all.
OF_RATIOS = ("num_mean_", "num_s_", "den_mean_", "den_s_", "corr_")
#: Prefixes that say more about a declared variable.
DESCRIBING = ("mean_", "range_", "c_", "var_c_", "response_rate_", "deff_", "n_pilot_")
#: Prefixes that describe only a pilot's tails. No plan depends on them.
OF_PILOTS = ("kurtosis_",)
#: What two-stage tables add.
TWO_STAGE_PLAIN = ("M_h", "M_hi", "c1_h", "c2_h")
TWO_STAGE_PREFIXES = ("sb_", "sw_")
#: What designs with one take in each stratum read besides, and what their plans add.
CLUSTER_PLAIN = ("icc", "K_h", "m_min", "m_max")
OF_ANSWERS = ("response_rate_", "eligible_")
CLUSTER_PREFIXES = ("icc_", *OF_ANSWERS)
CLUSTER_RESULTS = ("n_certain", "inclusion_prob", "selection")
#: What the primary units of one stratum must agree on.
SHARED_IN_A_STRATUM = ("c1_h", "c2_h", "n_min", "n_max", "take_all")
#: The results that count units.
COUNTED_RESULTS = ("n_h", "n_add", "m_h", "m_hi")
#: What the methods add.
RESULTS = (
    "n_h",
    "n_continuous",
    "n_add",
    "n_respondents",
    "m_h",
    "m_hi",
    "m_continuous",
    "variance",
    "efficiency",
    "design_weight",
    "stratum_cost",
)

# Keyed by the name in lower case without separators.
_NEAR_MISSES = {
    "N_h": ("n", "nh", "pop", "population", "popsize", "npop", "size", "stratumsize", "count"),
    "s_h": ("s", "sh", "sd", "std", "stdev", "stddev", "sigma"),
    "mean_h": ("mean", "meanh"),
    "c_h": ("c", "ch", "cost", "costs", "unitcost", "costperunit"),
    "var_c_h": ("varch", "varc", "varcost", "costvar", "costvariance"),
    "n_min": ("nmin", "minn", "minimum"),
    "n_max": ("nmax", "maxn", "maximum"),
    "take_all": ("takeall", "cens", "census", "certainty"),
    "n_done": ("ndone",),
    "response_rate": ("responserate", "responserates", "resprate", "rr"),
    "deff": ("deff", "designeffect"),
    "n_pilot": ("npilot", "pilotn"),
}
_MEANT = {theirs: ours for ours, names in _NEAR_MISSES.items() for theirs in names}
_NUMBERED = re.compile(r"([sm])(\d+)", re.IGNORECASE)
_DEVIATION = re.compile(r"(?:s|sd|std)_(.+)|(.+)_(?:sd|std)", re.IGNORECASE)


def variables_in(columns: Iterable[Hashable], prefixes: Iterable[str] | None = None) -> list[str]:
    """Return the names after any of the prefixes, in column order; by default, the variables."""
    if prefixes is None:
        names = list(columns)
        declared = {*variables_in(names, DECLARING), *ratios_in(names)}
        declaring = variables_in(names, DECLARING + OF_RATIOS[:-1])
        return [name for name in declaring if name in declared]
    prefixes = tuple(prefixes)
    found = (
        name.removeprefix(prefix)
        for name in columns
        if isinstance(name, str) and name.startswith(prefixes)
        for prefix in prefixes
        if name.startswith(prefix) and name != prefix
    )
    return list(dict.fromkeys(found))


def all_variables_in(columns: Collection[Hashable]) -> list[str]:
    """Return the variables of a table of either one stage or two."""
    return list(dict.fromkeys(variables_in(columns) + variables_in(columns, TWO_STAGE_PREFIXES)))


def is_two_stage(columns: Collection[Hashable]) -> bool:
    """Say whether a table has one of the two-stage shapes."""
    if "M_hi" in columns or ("m_h" in columns and "c1_h" in columns and has_icc(columns)):
        return True
    return "M_h" in columns and bool(variables_in(columns, ["sb_"]))


def has_icc(columns: Collection[Hashable]) -> bool:
    """Say whether a table has an intraclass correlation for some variable."""
    return "icc" in columns or any(f"icc_{v}" in columns for v in variables_in(columns, DECLARING))


def ratios_in(columns: Iterable[Hashable]) -> list[str]:
    """Return the variables that are ratios."""
    names = list(columns)
    candidates = variables_in(names, OF_RATIOS[:-1])
    return [v for v in candidates if sum(prefix + v in names for prefix in OF_RATIOS) > 1]


def size_column(columns: Collection[Hashable]) -> str:
    """Return the name of the column that says how large each row is."""
    name = next((name for name in ("M_hi", "N_h", "W_h") if name in columns), "N_h")
    # Textbook tables have both. A misspelt N_h must not turn its strata into areas.
    return "N_h" if name == "W_h" and "N_h" in near_misses(columns).values() else name


def one_stage_columns(columns: Collection[Hashable], variables: Iterable[str]) -> list[str]:
    """Return the columns of a one-stage table that bear on the given variables."""
    columns, variables = dict.fromkeys(columns), list(variables)  # An Index is slow to search.
    wanted = [*PLAIN, *(prefix + v for v in variables for prefix in DECLARING + DESCRIBING)]
    wanted += [prefix + v for v in ratios_in(columns) if v in variables for prefix in OF_RATIOS]
    wanted += gain_columns(columns, variables)
    if size_column(columns) == "W_h":
        wanted.append("W_h")
    # Every variable is paid for, whether or not it steers the plan.
    wanted += [prefix + v for v in variables_in(columns) for prefix in ("c_", "var_c_")]
    return [name for name in dict.fromkeys(wanted) if name in columns]


def is_count(name: str) -> bool:
    """Say whether one of our columns holds whole numbers."""
    counts = ("N_h", "M_h", "M_hi", "K_h", "n_min", "n_max", "m_min", "m_max", "n_done")
    return name in counts or name.startswith("n_pilot")


def near_misses(columns: Iterable[Hashable]) -> dict[str, str]:
    """Map each column that looks like one of ours, when ours is absent, to our name."""
    names = [name for name in columns if isinstance(name, str)]
    renames: dict[str, str] = {}
    for name in names:
        meant = _meant(name)
        if meant and meant not in names and meant not in renames.values():
            renames[name] = meant
    return renames


def _meant(name: str) -> str | None:
    # `n_h` differs from `N_h` only by case, and means something else.
    if name == "n_h":
        return None
    name = name.strip()
    if meant := _MEANT.get(re.sub(r"[\s_.-]", "", name.lower())):
        return meant
    if numbered := _NUMBERED.fullmatch(name):
        return ("s_" if numbered[1] in "sS" else "mean_") + numbered[2]
    if deviation := _DEVIATION.fullmatch(name):
        return "s_" + (deviation[1] or deviation[2])
    return None


def bound_names(along: Iterable[Hashable]) -> list[str]:
    """Return the columns that hold the strata's lower and upper bounds on some of a frame's."""
    return [f"{side}_{name}" for name in along for side in ("lower", "upper")]
