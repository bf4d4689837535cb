"""`read_strata` and `read_targets`."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdalloc._columns import near_misses, variables_in
from pdalloc._docs import documented
from pdalloc._errors import StrataError, few, show
from pdalloc._methods.validate import typed
from pdalloc._readers import body, cells, headers
from pdalloc._readers.grid import Grid, load
from pdalloc._table.request import Options
from pdalloc._table.survey import is_two_stage, read_sheet
from pdalloc._table.targets import MEASURES, listed_targets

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
        The table, with its columns checked.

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
    found = load(Path(path), _scorer(headers.r_strata_name, columns), sep, encoding, sheet)
    theirs = _headers(found)
    in_r = headers.is_r_strata([headers.mapped(name, columns) or name for name in theirs])
    names = headers.spell(theirs, headers.r_strata_name if in_r else headers.strata_name, columns)
    headers.check_case(names)
    size = "M_hi" if "M_hi" in names else "N_h"
    if size not in names:
        renames = near_misses(names) or {"its name": "N_h"}
        raise StrataError(
            f"The file has no column N_h; its columns are {few(theirs, 12)}. "
            f"If that is what they hold, give columns={ {**columns, **renames} }."
        )

    numeric = [name for name in names if headers.strata_name(name) == name and name != "take_all"]
    if isinstance(found, Grid):
        table = _without_totals(
            body.columns_of(found, names), numeric, found.sep, mark, size, totals
        )
    else:
        table = _from_parquet(found, names, numeric, mark)
        table = table.iloc[:-1] if totals else table
    if ddof == 0:
        factor = np.sqrt(table[size] / np.maximum(table[size] - 1, 1))
        table = table.assign(
            **{f"s_{v}": table[f"s_{v}"] * factor for v in variables_in(names, ["s_"])}
        )
    if not is_two_stage(table):
        read_sheet(table, Options())
    return typed(table, [*numeric, "take_all"]) if isinstance(found, Grid) else table


@documented
def read_targets(
    path: _Path,
    *,
    columns: Mapping[str, str] | None = None,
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
    {format}

    Returns
    -------
    DataFrame
        A row per target: ``variable``, ``by`` and ``domain``, and those of ``cv``, ``se``,
        ``moe`` and ``level`` that the file has.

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
    found = load(Path(path), _scorer(headers.targets_name, columns), sep, encoding, sheet)
    theirs = _headers(found)
    names = headers.spell(theirs, headers.targets_name, columns)
    wide = [name for name in names if name.startswith("cv_")]
    numeric = wide + [name for name in (*MEASURES, "level") if name in names]
    if not set(numeric) - {"level"}:
        raise StrataError(
            f"The file has no column cv, se, moe or CV1; its columns are {few(theirs, 12)}. "
            "columns={'its name': 'cv'} maps one."
        )
    if isinstance(found, Grid):
        table = _table(body.columns_of(found, names), numeric, found.sep, mark, ["variable", "by"])
        table = table.drop(columns="", errors="ignore")
    else:
        table = _from_parquet(found, names, numeric, mark)
    table = table.drop(columns=[name for name in names if headers.NOTES.fullmatch(name)])
    if wide:
        if {"variable", "cv"} & set(names):
            raise StrataError("The file has CV1 beside a column variable or cv. Keep one layout.")
        table = table.reset_index(drop=True).rename(columns={x: x[3:] for x in wide})
        ids = [name for name in table if f"cv_{name}" not in wide]
        table = table.melt(ids, value_name="cv", ignore_index=False).sort_index(kind="stable")
        table = table.dropna(subset="cv")
    labels = {
        name: [None if pd.isna(x) is True else x for x in table.get(name, [None] * len(table))]
        for name in ("variable", "by", "domain")
    }
    labels["by"] = [headers.r_domain(name) for name in labels["by"]] if wide else labels["by"]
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


def _scorer(speller: headers.Speller, columns: Mapping[str, str]) -> Callable[[Sequence[Any]], int]:
    def score(row: Sequence[Any]) -> int:
        return sum(bool(headers.mapped(x, columns) or speller(x)) for x in map(headers.clean, row))

    return score


def _headers(found: Grid | pd.DataFrame) -> list[str]:
    return [headers.clean(x) for x in (found.header if isinstance(found, Grid) else found.columns)]


def _table(
    columns: Mapping[str, cells.Column], numeric: list[str], sep: str | None, mark: str | None,
    text: Sequence[str] = (),
) -> pd.DataFrame:  # fmt: skip
    """Type the cells. The index holds the line numbers."""
    numbers = cells.read_numbers({name: columns[name] for name in numeric}, sep, mark)
    values: dict[str, Any] = {}
    for name, column in columns.items():
        if name in numeric:
            values[name] = numbers.values[name]
        elif name == "take_all":
            values[name] = cells.read_flags(name, column)
        elif name in text:
            values[name] = [str(cell) or None for cell in column.values()]
        else:
            values[name] = cells.read_labels(column, numbers.mark)
    return pd.DataFrame(values).set_axis(list(next(iter(columns.values()))))


def _without_totals(
    columns: Mapping[str, cells.Column], numeric: list[str], sep: str | None, mark: str | None,
    size: str, totals: bool | None,
) -> pd.DataFrame:  # fmt: skip
    table = _table(columns, numeric, sep, mark)
    labels = [name for name in columns if name not in numeric]
    kept = body.without_totals(table, size, labels, totals).index
    if len(kept) < len(table):
        # The word "Total" made a column of codes text.
        table = _table(
            {k: {line: x[line] for line in kept} for k, x in columns.items()}, numeric, sep, mark
        )
    if "" not in table:
        return table.reset_index(drop=True)
    return table.set_index("").rename_axis(None)


def _from_parquet(
    table: pd.DataFrame, names: list[str], numeric: list[str], mark: str | None
) -> pd.DataFrame:
    """Rename the columns, and read those of ours that were saved as text."""
    table = table.set_axis(names, axis=1)
    text = {
        name: dict(enumerate(table[name].fillna("").str.strip(), 1))
        for name in names
        if name in [*numeric, "take_all"] and pd.api.types.infer_dtype(table[name]) == "string"
    }
    if text:
        read = _table(text, [name for name in text if name in numeric], None, mark)
        table = table.assign(**{name: read[name].to_numpy() for name in text})
    return table
