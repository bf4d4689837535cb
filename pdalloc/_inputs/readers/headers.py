"""Column names as files spell them, and ours."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pdalloc._inputs import columns as _columns
from pdalloc._inputs.domain_columns import parse_domain_column
from pdalloc._inputs.readers.cells import is_number
from pdalloc._inputs.readers.grid import Rank, Row
from pdalloc._inputs.targets import FIELDS, MEASURES, PERCENT
from pdalloc._support.errors import StrataError, few

#: Our name for a header, or None if it is not one of ours.
Speller = Callable[[str], str | None]

_NAMES = (
    *_columns.PLAIN,
    "W_h",
    *_columns.TWO_STAGE_PLAIN,
    *_columns.CLUSTER_PLAIN,
    *_columns.RESULTS,
)
# Prefixes of the columns that say more about a declared variable.
_DESCRIBING = (*_columns.DESCRIBING, *_columns.OF_PILOTS)
_PREFIXES = sorted(
    (
        *_columns.DECLARING,
        *_columns.OF_RATIOS[:-1],
        *_DESCRIBING,
        *_columns.TWO_STAGE_PREFIXES,
        "variance_",
    ),
    key=len,
    reverse=True,
)
# Sample sizes, and the population sizes that differ from them only by case.
_TWINS = {"n_h": "N_h", "m_h": "M_h", "m_hi": "M_hi"}
_R_STRATA = {
    "n": "N_h",
    "cost": "c_h",
    "cens": "take_all",
    "stratum": "stratum",
    "strato": "stratum",
}
_R_NUMBERED = re.compile(r"(s|m|dom|cv)(\d+)", re.IGNORECASE)
_TARGETS = {name: name for name in (*FIELDS, PERCENT)} | {"dom": "by", "domainvalue": "domain"}
#: Columns of a targets file that are for people. Any other unknown one may be a misspelt field.
NOTES = re.compile(r"(note|remark|comment|description)s?", re.IGNORECASE)


def clean(cell: Any) -> str:
    """Return a header without stray spaces or line breaks."""
    return "" if cell is None else " ".join(str(cell).split())


def strata_name(header: str) -> str | None:
    """Spell one of our own column names, given in any letter case and with spaces for ``_``."""
    if header in _NAMES or parse_domain_column(header):
        return header
    lower = header.lower().replace(" ", "_")
    if lower in _TWINS:
        return header  # Its case is its meaning; `_settle_case` decides.
    if lower in _NAMES:
        return lower
    for prefix in _PREFIXES:
        if header.startswith(prefix) and header != prefix:
            return header
        # With a space, "C section" is more likely a label than a cost.
        spaced = lower.startswith(prefix) and len(prefix) > 3 and prefix != "variance_"
        if (header.lower().startswith(prefix) or spaced) and lower != prefix:
            return lower
    return None


def r_strata_name(header: str) -> str | None:
    """Spell a column of the layout that SamplingStrata and R2BEAT share."""
    numbered = _R_NUMBERED.fullmatch(header)
    prefix = numbered and {"s": "s_", "m": "mean_", "dom": "DOM"}.get(numbered[1].lower())
    if numbered and prefix:
        return prefix + numbered[2]
    return _R_STRATA.get(header.lower()) or strata_name(header)


def is_r_strata(headers: Sequence[str]) -> bool:
    """Say whether a header row is in the layout of the R packages."""
    return {"n", "s1"} <= {header.lower() for header in headers} and "N_h" not in headers


def targets_name(header: str) -> str | None:
    """Spell a column of targets, in our layout or in that of the R packages."""
    numbered = _R_NUMBERED.fullmatch(header)
    if numbered and numbered[1].lower() == "cv":
        return "cv_" + numbered[2]
    return _TARGETS.get(header.lower())


def is_r_targets(headers: Sequence[str]) -> bool:
    """Say whether a header row is that of an errors file of the R packages."""
    lower = [header.lower() for header in headers]
    return "dom" in lower and any(re.fullmatch(r"cv\d+", header) for header in lower)


def _mapped(headers: Sequence[str], columns: Mapping[str, str]) -> dict[str, str]:
    """Return the key of `columns` for each header: its own name, or one in another case."""
    loose = {clean(theirs).lower(): theirs for theirs in columns if theirs not in headers}
    found = {x: loose[x.lower()] for x in headers if x.lower() in loose and not _twin(x)}
    return found | {header: header for header in headers if header in columns}


def _renamed(headers: Sequence[str], columns: Mapping[str, str]) -> list[str]:
    found = _mapped(headers, columns)
    return [columns[found[header]] if header in found else header for header in headers]


def rank_as_strata(row: Row, columns: Mapping[str, str]) -> Rank:
    """Say how much a row looks like the header of a strata table."""
    names = _renamed([clean(cell) for cell in row.values()], columns)
    sized = is_r_strata(names) or any(_twin(name) in ("N_h", "M_hi") for name in names)
    sized = sized or any(name.lower() == "w_h" for name in names)
    return _rank(row, sized, sum(bool(r_strata_name(name)) for name in names))


def rank_as_targets(row: Row, columns: Mapping[str, str]) -> Rank:
    """Say how much a row looks like the header of a table of targets."""
    names = _renamed([clean(cell) for cell in row.values()], columns)
    names = [targets_name(name) or name for name in names]
    measures = sum(name in MEASURES or name.startswith("cv_") for name in names)
    others = sum(name in FIELDS and name not in MEASURES for name in names)
    return _rank(row, measures > 0, measures + others)


def _rank(row: Row, essential: bool, known: int) -> Rank:
    words_only = not any(map(is_number, row.values()))
    # Beside numbers, a cell such as "N" is a stratum's label.
    return Rank(essential, known if essential or words_only else 0, words_only, len(row))


def spell(headers: Sequence[str], speller: Speller, columns: Mapping[str, str]) -> list[str]:
    """Return the name that each header gets."""
    found = _mapped(headers, columns)
    if unused := [theirs for theirs in columns if theirs not in found.values()]:
        raise StrataError(f"columns= names {few(unused)}, but the file has {few(headers, 12)}.")
    names = [columns[found[x]] if x in found else speller(x) or x for x in headers]
    # "S Income" could be a label, but not beside "Mean Income".
    spaced = {f"s {v}".lower(): f"s_{v}" for v in _columns.variables_in(names, ["mean_"])}
    names = [spaced.get(name.lower(), name) for name in names]
    # Mean_Income belongs with s_Income.
    described = [p + v for v in _columns.variables_in(names) for p in set(_DESCRIBING)]
    described += [f"corr_{v}" for v in _columns.ratios_in(names)]
    alike = Counter(name.lower() for name in described)
    spelling = {name.lower(): name for name in described if alike[name.lower()] == 1}
    names = [spelling.get(name.lower(), name) for name in names]
    counts = Counter(names)
    if twice := [x for x, name in zip(headers, names, strict=True) if counts[name] > 1]:
        raise StrataError(
            f"The columns {few(twice)} would get the same name. Rename one in the file."
        )
    return names


def spell_strata(headers: Sequence[str], columns: Mapping[str, str]) -> list[str]:
    """Return the names of a strata table's columns, of which one is its size."""
    speller: Speller = strata_name
    if is_r_strata(_renamed(headers, columns)):
        # Of two headers for one column, the second is the user's own: n is then a sample size.
        own = {"n"} if "N" in headers else set()
        if any(header.lower() == "stratum" for header in headers):
            own |= {header for header in headers if header.lower() == "strato"}

        def speller(header: str) -> str | None:
            return None if header in own else r_strata_name(header)

    names = spell(headers, speller, columns)
    if (
        not any(name.lower() in ("n_h", "m_hi") and name != "n_h" for name in names)
        and "W_h" not in names
    ):
        names = ["W_h" if name.lower() == "w_h" else name for name in names]
    names = _settle_case(names, columns)
    if _columns.size_column(names) not in names:
        renames = _near_misses(names)
        if "N_h" not in renames.values():
            renames["its name"] = "N_h"
        raise StrataError(
            f"The file has no column N_h; its columns are {few(headers, 12)}. If one counts the "
            f"units of each stratum, give columns={ {**columns, **renames} }; if it holds areas or "
            "shares, map it to 'W_h' instead. If the file has a row per unit, read it with pandas, "
            "and use .strata.tabulate(by) with its stratum columns."
        )
    return names


def _near_misses(names: Sequence[str]) -> dict[str, str]:
    """Guess our names. A lone n may be the population, but not beside a likelier column."""
    unsettled = [name for name in names if not _twin(name) or name in _TWINS.values()]
    return _columns.near_misses(sorted(unsettled, key=lambda name: name == "n"))


def _twin(name: str) -> str | None:
    """Return the population size that a name spells, in whatever case."""
    return _TWINS.get(name.lower().replace(" ", "_"))


def _settle_case(names: list[str], columns: Mapping[str, str]) -> list[str]:
    """Read N_H as N_h, unless it could be a sample size. Likewise M_H and M_HI."""
    like_population = {
        theirs: ours for theirs, ours in _near_misses(names).items() if ours == "N_h"
    }
    planned = any(name in _columns.RESULTS for name in names)
    settled = list(names)
    for place, name in enumerate(names):
        upper = _twin(name)
        if upper is None or name == upper:
            continue
        if name in _TWINS and (
            upper in settled or (name == "n_h" and {"M_hi", "W_h"} & set(settled))
        ):
            continue
        # Beside an icc or a list of clusters, there is no M_h for the take to be mistaken for.
        if name == "m_h" and ("M_hi" in settled or _columns.has_icc(settled)):
            continue
        renames = like_population if upper == "N_h" else {}
        if name[0].isupper() and not (upper in settled or renames or planned):
            settled[place] = upper
            continue
        fixes = []
        if upper not in settled:
            fixes.append(f"columns={ {**columns, name: upper} } for the first")
        if (upper in settled or renames) and (name in _TWINS or upper.lower() not in names):
            fixes.append(f"columns={ {**columns, **renames, name: upper.lower()} } for the second")
        raise StrataError(
            f"The column {name!r} could be {upper} (how many there are) or {upper.lower()} (how "
            f"many are sampled). Give {', or '.join(fixes) or 'it another name in the file'}."
        )
    return settled
