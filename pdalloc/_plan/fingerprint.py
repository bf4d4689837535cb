"""A digest of a plan's rows, to tell whether its record still describes them.

It ignores the order of rows and columns, the index and dtypes, so it survives sorting and a
trip through a file. Saved plans depend on it: it is part of the record's format.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterable
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pandas as pd

from pdalloc._inputs.clusters import WITH_DEFF
from pdalloc._inputs.columns import (
    CLUSTER_PLAIN,
    CLUSTER_PREFIXES,
    TWO_STAGE_PLAIN,
    TWO_STAGE_PREFIXES,
    all_variables_in,
    bound_names,
    one_stage_columns,
)
from pdalloc._inputs.crossing import crossing_names
from pdalloc._inputs.domain_columns import domain_columns
from pdalloc._inputs.labels import key, text_form
from pdalloc._inputs.options import Options
from pdalloc._inputs.ratio_terms import inherited
from pdalloc._inputs.record import Method, PlanRecord, read_record
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import floats

_Writer = Callable[[object], str]

# 2⁶⁴ over the golden ratio: an odd multiplier that spreads every bit upward.
_ODD = np.uint64(0x9E3779B97F4A7C15)


def _hash(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def _in_any_file(label: object) -> str:
    """Write a label as it reads after Parquet too, which pads decimals and converts durations."""
    if isinstance(label, Decimal) and label.is_finite() and "." in (text := f"{label:f}"):
        return text.rstrip("0").rstrip(".")
    return text_form(pd.Timedelta(label) if isinstance(label, timedelta) else label)


def describes(record: PlanRecord, table: pd.DataFrame) -> bool:
    """Say whether a record is of these very rows."""

    def matches(written: _Writer, *, with_terms: bool) -> bool:
        found = plan_fingerprint(table, record.method, record.options, written, with_terms)
        return found == record.fingerprint

    try:
        if matches(_in_any_file, with_terms=True):
            return True
        # Release 0.2.0 digested decimals and durations as they stood. It left out the columns of
        # ratios' terms, and its tables are known by their lack of recorded variables.
        return matches(text_form, with_terms=read_record(table).variables is not None)
    except StrataError:  # A column that it needs is gone.
        return False


def plan_fingerprint(
    table: pd.DataFrame,
    method: Method,
    options: Options,
    written: _Writer = _in_any_file,
    with_terms: bool = True,
) -> str:
    """Digest every column that a method read or chose."""
    columns = table.columns.tolist()
    variables = options.variables or all_variables_in(columns)
    others = ["n_h", "m_h", "m_hi", *TWO_STAGE_PLAIN, *(method.rule_columns or ())]
    others += bound_names(method.along or ())
    others += [prefix + v for v in variables for prefix in TWO_STAGE_PREFIXES]
    if method.selection:
        others += [
            *CLUSTER_PLAIN,
            "inclusion_prob",
            *(x for x in (method.measure, method.take) if isinstance(x, str)),
        ]
        others += [prefix + v for v in variables for prefix in CLUSTER_PREFIXES]
    if with_terms:
        others += [name for sources in inherited(table, variables).values() for name in sources]
    numeric = one_stage_columns(columns, variables)
    numeric += [name for name in others if name in columns]
    labels = [*(method.by or ()), *(() if method.groups is None else ("mixed_group", "mixed_rule"))]
    labels += ["selection"] * bool(method.selection)
    for stated in (*(method.targets or ()), *(method.quotas or ())):
        labels += stated.get("by", ())
    across = crossing_names(table, labels)
    described = domain_columns(columns) if across else {}
    numeric += [name for name, column in described.items() if column.by in map(str, across)]
    digest = _digest(table, numeric, (name for name in labels if name not in across), written)
    # Release 0.2.0 would leave the design effects out. This makes it warn that variances differ.
    return digest + WITH_DEFF if method.name.endswith(WITH_DEFF) else digest


def _digest(
    table: pd.DataFrame, numeric: Iterable[str], labels: Iterable[Hashable], written: _Writer
) -> str:
    """Digest the named columns of numbers, and columns or index levels of labels."""
    state = np.zeros(len(table), dtype=np.uint64)

    def mix(name: Hashable, bits: "np.typing.NDArray[np.uint64]") -> None:
        np.add(state, bits, out=state)
        np.add(state, np.uint64(_hash(str(name))), out=state)
        np.bitwise_xor(state, state >> np.uint64(32), out=state)
        np.multiply(state, _ODD, out=state)

    for name in sorted(set(numeric)):
        values = floats(table[name], flags=True)[0] + 0.0  # a copy, and without −0
        values[np.isnan(values)] = -np.inf
        mix(name, values.view(np.uint64))
    for label in sorted(set(labels), key=str):
        codes, distinct = pd.factorize(key(table, label))
        hashes = [_hash(written(value)) for value in [*distinct, None]]
        mix(label, np.array(hashes, dtype=np.uint64)[codes])
    mix("", np.zeros(1, dtype=np.uint64))
    return f"{len(table)}:{int(state.sum()):016x}"
