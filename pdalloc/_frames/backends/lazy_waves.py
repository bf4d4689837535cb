"""Join earlier waves to their units, in the engine that holds both."""

from collections.abc import Hashable
from typing import Any

import narwhals as nw

from pdalloc._frames.backends.lazy_source import LazySource
from pdalloc._frames.source import unlike_types


def rejoin_lazily(drawn: LazySource, earlier: LazySource, id: Hashable, own: list[Hashable]) -> Any:
    """Lay the `own` columns of the `earlier` rows over those of their units in `drawn`."""
    unit, schema = drawn.safe[id], drawn.frame.collect_schema()
    stored = earlier.frame.collect_schema()
    for name in (name for name in own if name in drawn.safe):
        was, now = stored[earlier.safe[name]], schema[drawn.safe[name]]
        if nw.String in (was, now) and any(
            x.is_numeric() or x.is_temporal() or x.is_boolean() for x in (was, now)
        ):
            raise unlike_types(name, was, now)
    theirs = {f"p{place}": nw.col(earlier.safe[name]) for place, name in enumerate(own)}
    twin = nw.col(earlier.safe[id])
    if stored[earlier.safe[id]] != schema[unit]:
        twin = twin.cast(schema[unit])
    rows = earlier.frame.select(twin=twin, **theirs).with_columns(old=nw.lit(1))
    joined = drawn.frame.join(rows, left_on=unit, right_on="twin", how="left")
    new = nw.col("old").is_null()
    columns = {name: nw.col(safe) for name, safe in drawn.safe.items()}
    before = {"wave": nw.lit(1)} | dict(zip(own, map(nw.col, theirs), strict=True))
    for name, value in before.items():
        columns[name] = (
            nw.when(new).then(columns[name]).otherwise(value) if name in columns else value
        )
    columns["wave"] = columns["wave"].cast(nw.Int64)
    places = {name: f"r{place}" for place, name in enumerate(columns)}
    result = joined.select(**{places[name]: value for name, value in columns.items()})
    result = result.sort(places["wave"], places[id]).to_native()
    return drawn.dialect.finish(drawn.dialect.rename(result, [*map(str, columns)]), drawn.native)
