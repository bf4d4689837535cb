"""Make quotas at or around one plan, so that they bind, leave little room, or just conflict."""

from tests.brute_force.quotas import unit_rates

SHAPES = (("min",), ("min",), ("max",), ("max",), ("min", "max"), ("exactly",))


def make_quotas(dice, design, anchor, domains):
    priced = any(name.startswith("c_") for name in design.columns)
    kinds = ["n", "n"] + ["cost"] * priced + ["respondents"] * ("response_rate" in design.columns)
    # Unless they stray, the anchor keeps every quota.
    stray = dice.chance(0.3)
    return [
        _quota(
            dice, design, anchor[0], dice.pick(None, *domains, *domains), dice.pick(*kinds), stray
        )
        for _ in range(dice.pick(1, 1, 2, 2, 3, 4))
    ]


def _quota(dice, design, sizes, by, of, stray):
    amounts = unit_rates(design, of) * sizes
    reached = {label: float(amounts[rows].sum()) for label, rows in design.domains(by).items()}
    if stray:
        reached = {label: x * dice.pick(1, dice.near_one()) for label, x in reached.items()}
    quota = {} if of == "n" and dice.chance(0.7) else {"of": of}
    form = "every" if by is None else dice.pick("every", "one", "listed", "listed")
    if by is not None:
        quota["by"] = by
    if form == "one":
        quota["domain"] = dice.pick(*reached)
        reached = {quota["domain"]: reached[quota["domain"]]}
    sides = dice.pick(*SHAPES)
    if sides == ("exactly",) and form == "every" and by is not None and not stray:
        form = "listed"
    for side in sides:
        ends = {label: _end(dice, side, x, of) for label, x in reached.items()}
        if form == "listed":
            always = dice.pick(*ends)
            quota[side] = {own: x for own, x in ends.items() if own == always or dice.chance(0.7)}
        else:
            quota[side] = max(ends.values()) if side == "max" else min(ends.values())
    return quota


def _end(dice, side, reached, of):
    room = dice.pick(0, 0, 1e-9, 0.05, 0.2)
    end = reached * (1 + {"min": -room, "max": room, "exactly": 0}[side])
    if of != "cost" and 0 < end < 1:  # which would be refused as a share
        return 0 if side == "min" else 1
    return round(end) if of == "n" else end
