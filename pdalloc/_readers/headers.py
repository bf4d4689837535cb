"""Column names as files spell them, and ours."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pdalloc import _columns
from pdalloc._errors import StrataError, few
from pdalloc._table.targets import FIELDS

#: Our name for a header, or None if it is not one of ours.
Speller = Callable[[str], str | None]

_NAMES = (*_columns.PLAIN, *_columns.TWO_STAGE_PLAIN, *_columns.RESULTS)
_PREFIXES = sorted(
    (*_columns.DECLARING, *_columns.DESCRIBING, *_columns.TWO_STAGE_PREFIXES, "variance_"),
    key=len, reverse=True,
)  # fmt: skip
_TWINS = {"n_h": "N_h", "m_h": "M_h", "m_hi": "M_hi"}
_R_STRATA = {
    "n": "N_h",
    "cost": "c_h",
    "cens": "take_all",
    "stratum": "stratum",
    "strato": "stratum",
}
_R_NUMBERED = re.compile(r"(s|m|dom|cv)(\d+)", re.IGNORECASE)
_TARGETS = {name: name for name in FIELDS} | {"dom": "by", "domainvalue": "domain"}
#: Columns of a targets file that are for people. Any other unknown one may be a misspelt field.
NOTES = re.compile(r"(note|remark|comment|description)s?", re.IGNORECASE)


def clean(cell: Any) -> str:
    """Return a header without stray spaces or line breaks."""
    return "" if cell is None else " ".join(str(cell).split())


def strata_name(header: str) -> str | None:
    """Spell one of our own column names, given in any letter case and with spaces for ``_``."""
    if header in _NAMES:
        return header
    lower = header.lower().replace(" ", "_")
    if lower in _TWINS:
        return header  # Its case is its meaning; `check_case` asks the user.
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


def r_domain(name: Any) -> Any:
    """Spell the name of a domain column as `r_strata_name` does."""
    return name.upper() if isinstance(name, str) and re.fullmatch(r"(?i)dom\d+", name) else name


def mapped(header: str, columns: Mapping[str, str]) -> str | None:
    """Return what the user calls a header: by its exact name, or else in any case but N_h's."""
    if header in columns:
        return columns[header]
    alike = [ours for theirs, ours in columns.items() if clean(theirs).lower() == header.lower()]
    return alike[0] if len(alike) == 1 and header.lower() not in _TWINS else None


def spell(headers: Sequence[str], speller: Speller, columns: Mapping[str, str]) -> list[str]:
    """Return the name that each header gets."""
    if unused := [x for x in columns if not any(mapped(h, {x: x}) for h in headers)]:
        raise StrataError(f"columns= names {few(unused)}, but the file has {few(headers, 12)}.")
    names = [mapped(header, columns) or speller(header) or header for header in headers]
    # Mean_Income belongs with s_Income.
    variables = _columns.variables_in(names)
    for place, name in enumerate(names):
        for prefix in _columns.DESCRIBING:
            alike = [prefix + v for v in variables if (prefix + v).lower() == name.lower()]
            if len(alike) == 1:
                names[place] = alike[0]
    if twice := [
        h for h, name in zip(headers, names, strict=True) if name and names.count(name) > 1
    ]:
        raise StrataError(
            f"The columns {few(twice)} would get the same name. Rename one in the file."
        )
    return names


def check_case(names: Sequence[str]) -> None:
    """Refuse to guess, from a header's case, between a population and a sample size."""
    for name in names:
        upper = _TWINS.get(name.lower().replace(" ", "_"))
        if upper and name != upper and (name not in _TWINS or upper not in names):
            if name == "n_h" and "M_hi" in names:
                continue
            raise StrataError(
                f"The column {name!r} could be {upper} (how many there are) or {upper.lower()} "
                f"(how many are sampled). If it is the first, give columns={ {name: upper} }."
            )
