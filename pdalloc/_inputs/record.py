"""The JSON record that travels in ``DataFrame.attrs``.

Format 1 is an object with ``format`` and any of these entries:

- ``keys``, ``psu``: the stratum and primary-unit columns, written by `tabulate`;
- ``plan``: how a plan was made, with the fingerprint of the rows that it describes.
"""

import json
from typing import Any

import pandas as pd

from pdalloc._support.errors import warn

ATTRIBUTE = "pdalloc"
FORMAT = 1


def read_record(table: pd.DataFrame) -> dict[str, Any]:
    """Return the table's record, or an empty one."""
    try:
        record = json.loads(table.attrs.get(ATTRIBUTE, "{}"))
    except (TypeError, ValueError):
        return {}
    if not isinstance(record, dict):
        return {}
    if record.get("format", FORMAT) != FORMAT:
        warn(
            f"This table's record has format {record['format']}, and this release of pdalloc "
            f"reads format {FORMAT}. It is ignored; upgrade pdalloc to use it."
        )
        return {}
    return record


def write_record(table: pd.DataFrame, **entries: Any) -> None:
    """Set entries in the record of a table that pdalloc made. ``None`` removes one."""
    record = {**read_record(table), "format": FORMAT, **entries}
    kept = {name: value for name, value in record.items() if value is not None}
    table.attrs = {**table.attrs, ATTRIBUTE: json.dumps(kept, separators=(",", ":"))}
