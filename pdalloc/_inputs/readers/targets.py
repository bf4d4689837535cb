"""From the cells of a file to a checked table of targets."""

from functools import partial

import numpy as np
import pandas as pd

from pdalloc._inputs.readers import body, cells, headers, r_errors
from pdalloc._inputs.readers.grid import Grid
from pdalloc._inputs.readers.parquet import text_columns, with_text_read
from pdalloc._inputs.readers.totals import targets_end_in_totals, without_last
from pdalloc._inputs.targets import ABSOLUTE, MEASURES, PERCENT, listed_targets
from pdalloc._support.errors import StrataError, few, warn

# The fields that hold one of a few words, in any case.
_WORDS = ["of", "interval", "side"]


def targets_table(
    found: Grid | pd.DataFrame,
    theirs: list[str],
    names: list[str],
    mark: str | None,
    totals: bool | None,
) -> pd.DataFrame:
    """Return a row per target, from a table whose headers `theirs` get the given names."""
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
        table = _row_per_variable(table, wide)
    labels = {
        name: [None if pd.isna(x) is True else x for x in table.get(name, [None] * len(table))]
        for name in ("variable", "by", "domain")
    }
    rest = table.drop(columns=list(labels), errors="ignore").reset_index(drop=True)
    targets = pd.concat([pd.DataFrame(labels, dtype=object), rest], axis=1)
    for name in targets.columns.intersection(_WORDS):
        targets[name] = [None if pd.isna(x) is True else str(x).lower() for x in targets[name]]
    listed_targets(targets)
    return targets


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
        read = partial(read, flags=[PERCENT], text=["variable", "by", *_WORDS])
        if totals or (totals is None and targets_end_in_totals(read(columns), numeric)):
            columns = without_last(columns)
        table = read(columns)
        if "" in table and not pd.api.types.is_integer_dtype(row_names := table.pop("")):
            warn(
                f"Ignoring the first column ({few(row_names, 3)}), which has no header. If it "
                "holds variables or domains, head it variable or domain."
            )
    else:
        table = found.set_axis(names, axis=1).set_axis(range(1, len(found) + 1))
        columns = text_columns(table, ABSOLUTE)
        table = with_text_read(table.drop(columns=notes), numeric, [PERCENT], mark)
        if totals or (totals is None and targets_end_in_totals(table, numeric)):
            table = table.iloc[:-1]
    written = [columns[name] for name in ABSOLUTE if name in columns]
    percent = [any(cells.is_percentage(own[line]) for own in written) for line in table.index]
    if any(percent):
        table[PERCENT] = np.logical_or(percent, table.get(PERCENT, False))
    return table


def _row_per_variable(table: pd.DataFrame, wide: list[str]) -> pd.DataFrame:
    """Turn the columns ``cv_<v>`` into rows, leaving out the empty cells."""
    # Not by `melt`, which would turn an `RDomain` into plain text.
    cvs = table[wide].to_numpy(dtype=object)
    rows, places = np.nonzero(pd.notna(cvs))
    return (
        table.drop(columns=wide)
        .iloc[rows]
        .assign(
            variable=[wide[place].removeprefix("cv_") for place in places],
            cv=pd.Series(cvs[rows, places]).infer_objects().to_numpy(),
        )
    )
