"""`read_strata` and `read_targets`."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import pandas as pd

from pdalloc._inputs.readers import cells, headers
from pdalloc._inputs.readers.formats import load
from pdalloc._inputs.readers.grid import Grid
from pdalloc._inputs.readers.percent import with_header_percentages
from pdalloc._inputs.readers.saved_plan import SavedPlan, saved_plan
from pdalloc._inputs.readers.strata import strata_table
from pdalloc._inputs.readers.targets import targets_table
from pdalloc._support.docs import documented
from pdalloc._support.errors import StrataError, show
from pdalloc._support.numbers import flag
from pdalloc._support.progress import shows_progress

_Path = str | os.PathLike[str]


@shows_progress
@documented
def read_strata(
    path: _Path,
    *,
    columns: Mapping[str, str] | None = None,
    ddof: int = 1,
    totals: bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    r"""Read a strata table, or a saved plan, from CSV, TSV, Excel or Parquet.

    Titles, blank rows, notes and a totals row are skipped, and codes with leading zeros stay
    text. The layout of the R packages SamplingStrata and R2BEAT is recognised; its variables are
    named ``"1"``, ``"2"``, …. A workbook from `to_excel` gives its plan back whole.

    Parameters
    ----------
    {path}
    ddof : {1, 0}, default 1
        0 says that the file's standard deviations have the divisor N, and converts them.
    totals : bool, optional
        Whether the last row holds totals. The default goes by its label and its sum.
    {format}

    Returns
    -------
    DataFrame
        The table, with each column that pdalloc reads checked. Columns that a method needs, such
        as costs, may be added afterwards. Population sizes with fractions, as sums of weights
        have, are rounded with a warning.

    Raises
    ------
    StrataError
        If the file can be read in two ways. It names the cell and the argument that settles it.

    Examples
    --------
    >>> path = folder / "strata.csv"
    >>> _ = path.write_text("Pilot\ncode;N_h;S_Y\n01;1.200;2,5\n02;300;4\nTotal;1.500;")
    >>> pdalloc.read_strata(path)
      code   N_h  s_y
    0   01  1200  2.5
    1   02   300  4.0
    """
    if ddof not in (0, 1):
        raise StrataError(f"ddof must be 1 or 0, not {show(ddof)}.")
    columns, mark = columns or {}, _decimal_mark(decimal, thousands)
    totals = None if totals is None else flag("totals", totals)
    found = load(Path(path), partial(headers.rank_as_strata, columns=columns), sep, encoding, sheet)
    if isinstance(found, SavedPlan):
        given = {"columns=": columns, "ddof=": ddof == 0, "decimal= or thousands=": mark}
        if unusable := [name for name, value in given.items() if value]:
            raise StrataError(f"A plan from to_excel is read as it was: drop {unusable[0]}.")
        return saved_plan(found, totals)
    theirs = _headers(found)
    names = headers.spell_strata(theirs, columns)
    found = with_header_percentages(found, theirs, names, mark)
    return strata_table(found, names, mark, totals, ddof)


@shows_progress
@documented
def read_targets(
    path: _Path,
    *,
    columns: Mapping[str, str] | None = None,
    totals: bool | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    r"""Read precision targets from CSV, TSV, Excel or Parquet.

    The file has the fields of a target (see `min_cost`) as columns, or the layout of the R
    packages SamplingStrata and R2BEAT: ``DOM``, ``CV1``, ``CV2``, … and maybe ``domainvalue``.
    A column of notes, remarks or comments is skipped.

    Parameters
    ----------
    {path}
    totals : bool, optional
        Whether the last row holds totals. The default goes by its label and its sums.
    {format}

    Returns
    -------
    DataFrame
        A row per target: ``variable``, ``by`` and ``domain``, and those of ``cv``, ``se``,
        ``moe`` and ``level`` that the file has. If an ``se`` or ``moe`` is written as a
        percentage, the column ``written_as_percent`` marks it: methods accept it only for a
        proportion, since for another variable it could mean a share of the mean.

    Examples
    --------
    >>> path = folder / "errors.csv"
    >>> _ = path.write_text("DOM,CV1,CV2\nDOM1,5%,10%")
    >>> pdalloc.read_targets(path)
      variable    by domain    cv
    0        1  DOM1   None  0.05
    1        2  DOM1   None  0.10
    """
    columns, mark = columns or {}, _decimal_mark(decimal, thousands)
    totals = None if totals is None else flag("totals", totals)
    rank = partial(headers.rank_as_targets, columns=columns)
    found = load(Path(path), rank, sep, encoding, sheet)
    if isinstance(found, SavedPlan):
        raise StrataError(
            "This workbook holds a plan. For its targets, call read_strata(path).strata.precision()"
            "; for a sheet of your own, give sheet=."
        )
    if not isinstance(found, Grid):
        found = found.reset_index(drop=not any(found.index.names))
    theirs = _headers(found)
    names = headers.spell(theirs, headers.targets_name, columns)
    found = with_header_percentages(found, theirs, names, mark)
    return targets_table(found, theirs, names, mark, totals)


def _decimal_mark(decimal: str | None, thousands: str | None) -> str | None:
    implied = {".": ",", ",": "."}.get(thousands or "")
    if decimal not in (None, ".", ",") or (decimal and decimal == thousands):
        raise StrataError(
            f"decimal must be '.' or ',', and not thousands too, not {show(decimal)}."
        )
    return decimal or implied


def _headers(found: Grid | pd.DataFrame) -> list[str]:
    written = list(found.header.values() if isinstance(found, Grid) else found.columns)
    cells.refuse_uncalculated(written)
    return [headers.clean(cell) for cell in written]
