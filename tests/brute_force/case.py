"""One call of one method."""

from dataclasses import dataclass, field

import pandas as pd

MEASURES = ("cv", "se", "moe")
# Options that the tally counts apart.
FEATURES = ("quotas", "max_target", "unreachable", "rest")


@dataclass(frozen=True)
class Case:
    method: str
    columns: dict  # the table, as arrays
    options: dict  # keyword arguments, apart from the targets
    targets: list = field(default_factory=list)
    with_precision: bool = False  # whether to check precision() too
    precision_by: str | list | None = None

    def table(self):
        return pd.DataFrame(self.columns)

    def features(self):
        named = {*self.options, self.options.get("criterion")}
        return tuple(name for name in FEATURES if name in named)

    def arguments(self):
        """Return the keyword arguments, with cv=, se= or moe= where they can state the targets."""
        if not self.targets:
            return dict(self.options)
        first, *others = self.targets
        if self.method != "min_cost" or others or "domain" in first:
            return self.options | {"targets": self.targets}
        short = {name: value for name, value in first.items() if name != "variable"}
        if "variable" in first:
            measure = measure_of(first)
            short[measure] = {first["variable"]: first[measure]}
        return self.options | short

    def __str__(self):
        columns = {name: values.tolist() for name, values in self.columns.items()}
        return f"pd.DataFrame({columns}).strata.{self.method}(**{self.arguments()})"


def measure_of(target):
    return next(name for name in MEASURES if name in target)
