"""`read_strata` and `read_targets`."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pdalloc import schemas
from pdalloc._columns import variables_in
from pdalloc._docs import documented
from pdalloc._errors import StrataError, few, show, warn
from pdalloc._methods.validate import typed
from pdalloc._numbers import flag, floats
from pdalloc._readers import body, cells, headers, r_errors
from pdalloc._readers.formats import load
from pdalloc._readers.grid import Grid
from pdalloc._readers.totals import labelled_as_total, strata_end_in_totals, targets_end_in_totals
from pdalloc._record import read_record
from pdalloc._table import checks
from pdalloc._table.request import Options
from pdalloc._table.survey import is_two_stage, occupied_rows, read_sheet
from pdalloc._table.targets import ABSOLUTE, MEASURES, PERCENT, listed_targets

_Path = str | os.PathLike[str]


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
    named ``"1"``, ``"2"``, ….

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
    names = headers.spell_strata(_headers(found), columns)
    size = "M_hi" if "M_hi" in names else "N_h"
    numeric = [name for name in names if headers.strata_name(name) == name and name != "take_all"]
    if isinstance(found, Grid):
        table = _strata_from_grid(found, names, numeric, mark, size, totals)
    else:
        table = _strata_from_parquet(found.set_axis(names, axis=1), numeric, mark, size, totals)
    table = _with_whole_sizes(table, size)
    _check_columns(table, numeric)
    if ddof == 0:
        sizes = floats(table[size])[0]
        factor = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        deviations = [f"s_{v}" for v in variables_in(names, ["s_"])]
        table = table.assign(**{name: floats(table[name])[0] * factor for name in deviations})
    return typed(table, [*numeric, "take_all"]) if isinstance(found, Grid) else table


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
    if not isinstance(found, Grid):
        found = found.reset_index(drop=not any(found.index.names))
    theirs = _headers(found)
    names = headers.spell(theirs, headers.targets_name, columns)
    wide = [name for name in names if name.startswith("cv_")]
    numeric = wide + [name for name in (*MEASURES, "level") if name in names]
    if not set(numeric) - {"level"}:
        raise StrataError(
            f"The file has no column cv, se, moe or CV1; its columns are {few(theirs, 12)}. "
            "If one holds CVs, give columns={'its name': 'cv'}."
        )
    if wide and {"variable", "cv"} & set(names):
        raise StrataError("The file has CV1 beside a column variable or cv. Keep one layout.")
    table = _rows_of_targets(found, names, numeric, mark, totals)
    if headers.is_r_targets(theirs) and "by" in table:
        table = r_errors.with_r_domains(table)
    elif wide and "by" in table:
        table = table.assign(by=table["by"].map(r_errors.domain_column))
    if wide:
        table = table.rename(columns={name: name.removeprefix("cv_") for name in wide})
        ids = [name for name in table if f"cv_{name}" not in wide]
        table = table.melt(ids, value_name="cv", ignore_index=False).sort_index(kind="stable")
        table = table.dropna(subset="cv")
    labels = {
        name: [None if pd.isna(x) is True else x for x in table.get(name, [None] * len(table))]
        for name in ("variable", "by", "domain")
    }
    rest = table.drop(columns=list(labels), errors="ignore").reset_index(drop=True)
    targets = pd.concat([pd.DataFrame(labels, dtype=object), rest], axis=1)
    listed_targets(targets)
    return targets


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


def _without_last(columns: Mapping[str, cells.Column]) -> dict[str, cells.Column]:
    kept = {name: dict(list(column.items())[:-1]) for name, column in columns.items()}
    if not any(kept.values()):
        raise StrataError("totals=True drops the table's only row.")
    return dict(kept)


def _strata_from_grid(
    grid: Grid,
    names: list[str],
    numeric: list[str],
    mark: str | None,
    size: str,
    totals: bool | None,
) -> pd.DataFrame:
    columns = body.columns_of(grid, names, {*numeric, "take_all"})
    labels = [name for name in columns if name not in numeric and name != "take_all"]
    read = partial(cells.read_table, numeric=numeric, sep=grid.sep, decimal=mark)
    table = read(_without_last(columns) if totals else columns, flags=["take_all"])
    if totals is None and strata_end_in_totals(table, size, labels):
        # Read again, since the word "Total" made a column of codes text.
        table = read(_without_last(columns), flags=["take_all"])
    return table.set_index("").rename_axis(None) if "" in table else table.reset_index(drop=True)


def _strata_from_parquet(
    table: pd.DataFrame, numeric: list[str], mark: str | None, size: str, totals: bool | None
) -> pd.DataFrame:
    table = table.iloc[:-1] if totals else table
    checks.require_frame(table, "The file")
    table = _with_text_read(table, numeric, ["take_all"], mark)
    # A program wrote this file: only a label shows a totals row, and a saved plan has none.
    if totals is None and not read_record(table):
        lined = table.assign(**{"": table.index.to_flat_index()}).set_axis(range(1, len(table) + 1))
        labels = [name for name in lined if name not in numeric]
        if labelled_as_total(lined.iloc[-1:], labels)[0]:
            return table.iloc[:-1] if strata_end_in_totals(lined, size, labels) else table
    return table


def _text_columns(table: pd.DataFrame, names: Sequence[str]) -> dict[str, cells.Column]:
    """Return the cells of those of the named columns that Parquet holds as text."""
    columns = {name: table[name].astype(object) for name in names if name in table}
    return {
        name: dict(enumerate((x.strip() if isinstance(x, str) else "" for x in column), 1))
        for name, column in columns.items()
        if pd.api.types.infer_dtype(column) == "string"
    }


def _with_text_read(
    table: pd.DataFrame, numeric: list[str], flags: list[str], mark: str | None
) -> pd.DataFrame:
    """Read the numbers and flags that Parquet holds as text."""
    if not (text := _text_columns(table, numeric + flags)):
        return table
    read = cells.read_table(text, [x for x in text if x in numeric], None, mark, flags=flags)
    return table.assign(**{name: read[name].to_numpy() for name in text})


def _with_whole_sizes(table: pd.DataFrame, size: str) -> pd.DataFrame:
    """Round sizes that are sums of weights. Those below 1 may be shares, and stay to be refused."""
    sizes, other = floats(table[size])
    fractional = (sizes > 1) & (sizes != np.rint(sizes))
    if other.any() or not fractional.any() or ((sizes > 0) & (sizes < 1)).any():
        return table
    warn(
        f"{size} is not a whole number in {checks.strata_named(table, fractional)} "
        f"({few(sizes[fractional], 3)}), and is rounded. It must count units, not thousands or "
        "percent."
    )
    return table.assign(**{size: np.rint(sizes)})


def _check_columns(table: pd.DataFrame, numeric: list[str]) -> None:
    """Check the columns that are there. Those that a method needs may be added later."""
    if not is_two_stage(table):
        read_sheet(table, Options())
        return
    names = [name for name in (*numeric, "take_all") if name in table]
    if "M_hi" in table:
        checks.checked_columns(table, schemas.primary_units, names)
    else:
        checks.checked_columns(table, schemas.two_stage_strata, names, occupied_rows(table))


def _rows_of_targets(
    found: Grid | pd.DataFrame,
    names: list[str],
    numeric: list[str],
    mark: str | None,
    totals: bool | None,
) -> pd.DataFrame:
    """Return the file's rows, typed and without notes or totals. The index holds their lines."""
    notes = [name for name in names if headers.NOTES.fullmatch(name)]
    if isinstance(found, Grid):
        columns = body.columns_of(found, names, numeric)
        columns = {name: column for name, column in columns.items() if name not in notes}
        read = partial(cells.read_table, numeric=numeric, sep=found.sep, decimal=mark)
        read = partial(read, flags=[PERCENT], text=["variable", "by"])
        if totals or (totals is None and targets_end_in_totals(read(columns), numeric)):
            columns = _without_last(columns)
        table = read(columns)
        if "" in table and not pd.api.types.is_integer_dtype(row_names := table.pop("")):
            warn(
                f"Ignoring the first column ({few(row_names, 3)}), which has no header. If it "
                "holds variables or domains, head it variable or domain."
            )
    else:
        table = found.set_axis(names, axis=1).set_axis(range(1, len(found) + 1))
        columns = _text_columns(table, ABSOLUTE)
        table = _with_text_read(table.drop(columns=notes), numeric, [PERCENT], mark)
        if totals or (totals is None and targets_end_in_totals(table, numeric)):
            table = table.iloc[:-1]
    written = [columns[name] for name in ABSOLUTE if name in columns]
    percent = [any(cells.is_percentage(own[line]) for own in written) for line in table.index]
    if any(percent):
        table[PERCENT] = np.logical_or(percent, table.get(PERCENT, False))
    return table
