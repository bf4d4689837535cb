"""Tell a file's format from what it holds, and hand it to the reader of that format."""

from pathlib import Path

import pandas as pd

from pdalloc._inputs.readers.delimited import read_delimited
from pdalloc._inputs.readers.grid import MOST_BYTES, Grid, Ranker, require_small
from pdalloc._inputs.readers.parquet import read_parquet
from pdalloc._inputs.readers.saved_plan import SavedPlan
from pdalloc._inputs.readers.workbook import read_workbook
from pdalloc._support.errors import StrataError, warn

# Formats that we do not read, by suffix: what each is, and the call that gives its table.
_FOREIGN = {
    ".sav": ("an SPSS file", "pandas.read_spss(path)"),
    ".dta": ("a Stata file", "pandas.read_stata(path)"),
    ".sas7bdat": ("a SAS file", "pandas.read_sas(path, encoding='infer')"),
    ".xpt": ("a SAS transport file", "pandas.read_sas(path, encoding='latin-1')"),
    ".rda": ("an R data file", "pyreadr.read_r(path).popitem()[1]"),
    ".rdata": ("an R data file", "pyreadr.read_r(path).popitem()[1]"),
    ".rds": ("an R data file", "pyreadr.read_r(path)[None]"),
    ".xls": ("an Excel 97-2003 workbook (.xls), or has a password", "pandas.read_excel(path)"),
    ".xlsb": ("a binary Excel workbook (.xlsb)", "pandas.read_excel(path)"),
    ".ods": ("an OpenDocument spreadsheet (.ods)", "pandas.read_excel(path)"),
    ".feather": ("a Feather file", "pandas.read_feather(path)"),
    ".gz": ("compressed with gzip", "pandas.read_csv(path)"),
    ".zip": ("a zip archive", "pandas.read_csv(path)"),
}
# How those that can be told without their suffix begin.
_SIGNATURES = {
    b"$FL2": ".sav",
    b"$FL3": ".sav",
    b"<stata_dta>": ".dta",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"ARROW1": ".feather",
}
_ZIP = b"PK\x03\x04"
_OTHER_BINARY = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"%PDF")
# Enough to hold the zero bytes of any binary format's header.
_HEAD = 1024


def load(
    path: Path, rank: Ranker, sep: str | None, encoding: str | None, sheet: str | int | None
) -> Grid | pd.DataFrame | SavedPlan:
    """Read a file by what it holds, whatever its name. Parquet is a table already."""
    require_small(path, path.stat().st_size, MOST_BYTES)
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if head.startswith(b"PAR1"):
        _warn_of_unused("Parquet", sep=sep, encoding=encoding, sheet=sheet)
        return read_parquet(path)
    _refuse_foreign(path, head)
    if head.startswith(_ZIP):
        _warn_of_unused("a workbook", sep=sep, encoding=encoding)
        return read_workbook(path, rank, sheet)
    _warn_of_unused("text", sheet=sheet)
    return read_delimited(path.read_bytes(), rank, sep, encoding)


def _warn_of_unused(kind: str, **arguments: object) -> None:
    if given := [f"{name}=" for name, value in arguments.items() if value is not None]:
        warn(f"Ignoring {' and '.join(given)}, since the file is {kind}.")


def _refuse_foreign(path: Path, head: bytes) -> None:
    suffix = path.suffix.lower()
    if head.startswith(_ZIP):
        if b"opendocument.spreadsheet" in head:
            suffix = ".ods"
        elif suffix not in (".ods", ".xlsb", ".zip"):
            return
    elif signed := [own for start, own in _SIGNATURES.items() if head.startswith(start)]:
        suffix = signed[0]
    elif not head.startswith(_OTHER_BINARY):
        # Many programs export text under the name .xls, and UTF-16 text has zero bytes.
        zeros = b"\0" in head and suffix != ".xls"
        if not (zeros and suffix in _FOREIGN):
            return
    if suffix not in _FOREIGN:
        raise StrataError(
            f"{path.name} is not CSV, TSV, .xlsx or Parquet. Save it as one of these."
        )
    what, call = _FOREIGN[suffix]
    raise StrataError(
        f"{path.name} is {what}. Save it as CSV, and read that: "
        f"{call}.to_csv('table.csv', index=False)"
    )
