"""What the rows of an errors file mean to SamplingStrata and R2BEAT."""

import re
from typing import Any

import pandas as pd

from pdalloc._inputs.r_domains import RDomain
from pdalloc._support.errors import warn

_DOMAIN_COLUMN = re.compile(r"dom\d+", re.IGNORECASE)


def domain_column(label: Any) -> Any:
    """Spell the name of a domain column as it is spelt in a strata table from R."""
    return label.upper() if isinstance(label, str) and _DOMAIN_COLUMN.fullmatch(label) else label


def with_r_domains(table: pd.DataFrame) -> pd.DataFrame:
    """Restate ``by`` and ``domain``, in a table that has the file's rows."""
    # A row that says nothing, such as one of units, takes no place in the order.
    table = table.dropna(how="all")
    labels = [domain_column(label) if pd.notna(label) else None for label in table["by"]]
    if "domain" not in table:
        return table.assign(by=pd.Series(_by_order(labels), table.index, dtype=object))
    values = table["domain"].tolist()
    listed: dict[Any, list[Any]] = {}
    for label, value in zip(labels, values, strict=True):
        listed.setdefault(label, []).append(value)
    by: list[Any] = []
    for row, label in enumerate(labels):
        if label is None:
            by.append(label)
        elif len(listed[label]) == 1:
            # bethel() applies a DOM's only row to all its values.
            values[row] = None
            by.append(label)
        else:
            by.append(RDomain(label, listed=listed[label]))
    return table.assign(
        by=pd.Series(by, table.index, dtype=object),
        domain=pd.Series(values, table.index, dtype=object),
    )


def _by_order(labels: list[Any]) -> list[Any]:
    """Name the domain columns as R2BEAT does: row k is DOMk, and its label is for people."""
    by: list[Any] = []
    misplaced = []
    for k, label in enumerate(labels, 1):
        if label is None:
            by.append(label)
        elif _DOMAIN_COLUMN.fullmatch(str(label)):
            by.append(label)
            if label != f"DOM{k}":
                misplaced.append((k, label))
        else:
            by.append(RDomain(f"DOM{k}", label=label))
    if misplaced:
        k, label = misplaced[0]
        warn(
            f"Row {k} of the errors is labelled {label}, and is applied to {label}. R2BEAT goes "
            f"by order, and would apply it to DOM{k}. Put the rows in the order DOM1, DOM2, ...; "
            "or, if the labels are right, rename the header DOM to by."
        )
    return by
