"""The bins of a column of numbers, as expressions that an engine works out."""

import narwhals as nw

from pdalloc._frames.source import Binned, LogScale


def bins(binned: Binned, x: nw.Expr) -> nw.Expr:
    """Return the bin of each value `x`, which is null where that is."""
    if binned.cuts is not None:
        return nw.when(~x.is_null()).then(_cuts_passed(x, binned.cuts.tolist(), 0))
    return x if binned.scale is None else _on_scale(x, binned.scale)


def _cuts_passed(x: nw.Expr, cuts: list[float], before: int) -> nw.Expr:
    """Count the cuts up to `x` by bisection, since engines limit the depth of an expression."""
    if not cuts:
        return nw.lit(before, nw.Int64)
    half = len(cuts) // 2
    below = _cuts_passed(x, cuts[:half], before)
    above = _cuts_passed(x, cuts[half + 1 :], before + half + 1)
    return nw.when(x < cuts[half]).then(below).otherwise(above)


def _on_scale(x: nw.Expr, scale: LogScale) -> nw.Expr:
    offset = x - scale.centre
    sign = nw.when(offset < 0).then(-1).otherwise(1)
    place = (offset.abs() / scale.unit + 1).log() * scale.steps * sign
    return place.round()
