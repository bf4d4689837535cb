"""The domains of an errors file of the R packages, which only a strata table can settle."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

from pdalloc._inputs.domains import domains_of
from pdalloc._inputs.labels import is_blank
from pdalloc._inputs.record import Target
from pdalloc._inputs.table import CheckedTable
from pdalloc._support.errors import few, show, warn


class RDomain(str):
    """A ``by`` from an errors file of the R packages, with what only a strata table can settle.

    As the value of a cell, it survives filtering and concat, and adds no column to the targets
    of an ordinary file. A plan records it as plain text, so reports do not judge it again.
    """

    label: str | None  # what the file calls the column, if not this
    listed: Sequence[Any]  # the values that the file has rows for, which should be all

    def __new__(cls, name: str, label: str | None = None, listed: Sequence[Any] = ()) -> Self:
        """Make the name of a domain column."""
        self = super().__new__(cls, name)
        self.label, self.listed = label, listed
        return self


def with_r_domains_settled(checked: CheckedTable, targets: list[Target]) -> list[Target]:
    """Return targets in which each ``by`` from an R file is the column that it stands for."""
    settled: dict[tuple[str, str | None, int], str] = {}

    def column(by: Hashable) -> Hashable:
        if not isinstance(by, RDomain):
            return by
        # The rows that one file has for one column share their list.
        source = str(by), by.label, id(by.listed)
        if source not in settled:
            settled[source] = _r_column(checked, by)
        return settled[source]

    return [own | {"by": [*map(column, own["by"])]} if "by" in own else own for own in targets]


def _r_column(checked: CheckedTable, by: RDomain) -> str:
    """Return the column that an R file means, and warn of what the file may have got wrong."""
    name, present = str(by), [*checked.table.columns, *checked.table.index.names]
    if by.label is not None and (by.label in present or name not in present):
        if name in present:
            counts = {
                len(domains_of(checked, x).labels) for x in (name, by.label, [name, by.label])
            }
            if len(counts) > 1:
                warn(
                    f"The errors labelled {show(by.label)} are applied to that column. R2BEAT "
                    f"goes by order, and would apply them to {name}, which has other domains. "
                    f"Label them {name} for that; or rename the header DOM to by."
                )
        return by.label
    # A row without a value holds for all.
    if by.listed and not any(map(is_blank, by.listed)):
        domains = domains_of(checked, name)
        listed = set(domains.keys.find(by.listed))
        if left_out := [label for code, label in enumerate(domains.labels) if code not in listed]:
            warn(
                f"The errors file has no row where {name} is {few(left_out)}, so no target holds "
                "there. Add a row for each, with its CVs empty if none is wanted."
            )
    return name
