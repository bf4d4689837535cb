"""From the cells of a file to a checked strata table."""

from functools import partial

import numpy as np
import pandas as pd

from pdalloc._inputs import checks
from pdalloc._inputs.clusters import counts_elements
from pdalloc._inputs.columns import is_two_stage, ratios_in, size_column
from pdalloc._inputs.domain_columns import domain_columns
from pdalloc._inputs.options import Options
from pdalloc._inputs.readers import body, cells, headers
from pdalloc._inputs.readers.grid import Grid
from pdalloc._inputs.readers.parquet import with_text_read
from pdalloc._inputs.readers.totals import labelled_as_total, strata_end_in_totals, without_last
from pdalloc._inputs.record import ATTRIBUTE
from pdalloc._inputs.table import AREAS_HINT, check_one_stage, occupied_rows, typed
from pdalloc._support.errors import StrataError, few, warn
from pdalloc._support.numbers import floats


def strata_table(
    found: Grid | pd.DataFrame, names: list[str], mark: str | None, totals: bool | None, ddof: int
) -> pd.DataFrame:
    """Type and check a table whose columns get the given names."""
    size = size_column(names)
    numeric = [name for name in names if headers.strata_name(name) == name and name != "take_all"]
    numeric += [name for v in ratios_in(names) if (name := f"corr_{v}") in names]
    if isinstance(found, Grid):
        table = _strata_from_grid(found, names, numeric, mark, size, totals)
    else:
        table = _strata_from_parquet(found.set_axis(names, axis=1), numeric, mark, size, totals)
    if size != "W_h":
        table = _with_whole_sizes(table, size)
    elif ddof == 0:
        raise StrataError(
            "ddof=0 converts deviations by N_h, and this table has W_h instead. Leave out ddof=."
        )
    _check_columns(table, numeric)
    if ddof == 0:
        if domain_columns(names):
            raise StrataError("ddof=0 does not convert domain_ columns. Tabulate with ddof=1.")
        sizes = floats(table[size])[0]
        factor = np.sqrt(sizes / np.maximum(sizes - 1, 1))
        deviations = [name for name in numeric if name.startswith(("s_", "num_s_", "den_s_"))]
        table = table.assign(**{name: floats(table[name])[0] * factor for name in deviations})
    return typed(table, [*numeric, "take_all"]) if isinstance(found, Grid) else table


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
    table = read(without_last(columns) if totals else columns, flags=["take_all"])
    if totals is None and strata_end_in_totals(table, size, labels):
        # Read again, since the word "Total" made a column of codes text.
        table = read(without_last(columns), flags=["take_all"])
    return table.set_index("").rename_axis(None) if "" in table else table.reset_index(drop=True)


def _strata_from_parquet(
    table: pd.DataFrame, numeric: list[str], mark: str | None, size: str, totals: bool | None
) -> pd.DataFrame:
    table = table.iloc[:-1] if totals else table
    checks.require_frame(table, "The file")
    table = with_text_read(table, numeric, ["take_all"], mark)
    # A program wrote this file: only a label shows a totals row, and a saved plan has none.
    if totals is None and ATTRIBUTE not in table.attrs:
        lined = table.assign(**{"": table.index.to_flat_index()}).set_axis(range(1, len(table) + 1))
        labels = [name for name in map(str, lined) if name not in numeric]
        if labelled_as_total(lined.iloc[-1:], labels)[0]:
            return table.iloc[:-1] if strata_end_in_totals(lined, size, labels) else table
    return table


def _with_whole_sizes(table: pd.DataFrame, size: str) -> pd.DataFrame:
    """Round sizes that are sums of weights. Those below 1 may be shares, and stay to be refused."""
    sizes, other = floats(table[size])
    fractional = (sizes > 1) & (sizes != np.rint(sizes))
    if other.any() or not fractional.any() or ((sizes > 0) & (sizes < 1)).any():
        return table
    hint = f" {AREAS_HINT}" if size == "N_h" and not is_two_stage(table.columns) else ""
    warn(
        f"{size} is not a whole number in {checks.strata_named(table, fractional)} "
        f"({few(sizes[fractional], 3)}), and is rounded. It must count units, not thousands or "
        f"percent.{hint}"
    )
    return table.assign(**{size: np.rint(sizes)})


def _check_columns(table: pd.DataFrame, numeric: list[str]) -> None:
    """Check the columns that are there. Those that a method needs may be added later."""
    if not is_two_stage(table.columns):
        check_one_stage(table, Options())
        return
    names = [name for name in (*numeric, "take_all") if name in table]
    if "M_hi" in table:
        checks.checked_columns(table, "primary_units", names)
    else:
        schema = "clustered_strata" if counts_elements(table) else "two_stage_strata"
        checks.checked_columns(table, schema, names, occupied_rows(table))
