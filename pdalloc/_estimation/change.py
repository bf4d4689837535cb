"""Estimate the change between two rounds of a survey."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._estimation.labelling import stacked
from pdalloc._estimation.questions import Answer, Questions
from pdalloc._estimation.reading import Sample, read_sample
from pdalloc._estimation.results import Block, results_table
from pdalloc._frames.keys import named
from pdalloc._frames.measures import Ratios
from pdalloc._inputs import steps
from pdalloc._inputs.intervals import read_interval
from pdalloc._inputs.labels import By, key, key_names, numbered
from pdalloc._inputs.targets import is_total
from pdalloc._support.errors import StrataError, few, warn
from pdalloc._support.progress import shows_progress
from pdalloc._survey import overlap
from pdalloc._survey.contrasts import correlation, difference, paired_doubt
from pdalloc._survey.estimator import Divisor, Missing
from pdalloc._survey.intervals.evidence import Name, Side
from pdalloc._survey.singletons import Rule


@shows_progress
def change(
    now: pd.DataFrame,
    before: pd.DataFrame,
    variables: By = None,
    *,
    id: By = None,
    psu: By = None,
    by: By = None,
    of: Literal["mean", "total"] = "mean",
    ratios: Ratios | None = None,
    known_totals: Mapping[str, Mapping[Any, Any]] | None = None,
    level: float = 0.95,
    where: str | None = None,
    missing: Missing = "adjust",
    singleton: Rule | None = None,
    divisor: Divisor | None = None,
    interval: Name = "auto",
    side: Side = "both",
    quantiles: float | Sequence[float] | None = None,
) -> pd.DataFrame:
    """Estimate this round less an earlier one, allowing for the units that both hold.

    Parameters
    ----------
    now, before : DataFrame
        The two samples, each with its design columns and the variables under the same names.
    variables : str or list of str, optional
        As for `estimate`.
    id, psu : str or list of str, optional
        The columns that name a unit, or a first-stage cluster, alike in both rounds. Give at least
        one. With `id` alone, clusters are the same if they share units.
    by, of, ratios, level, where, missing, singleton, divisor, interval, side, quantiles : optional
        As for `estimate`, in each round. `where` must name a column.
    known_totals : dict, optional
        ``{"now": ..., "before": ...}``, each as for `estimate`.

    Returns
    -------
    DataFrame
        The columns of `estimate`, for the change, with this round's ``n`` and ``weighted_n``. It
        adds the two estimates ``before`` and ``now``, and ``overlap``: the units, or without `id`
        the clusters, that have answers in the domain in both rounds.

    Notes
    -----
    Standard errors are by linearisation, since two rounds' replicates cannot be paired. They give
    no credit for ``spread=`` or ``order_by=``, and so err upwards there.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": 1, "home": range(100), "rent": range(100)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("equal", n=20)
    >>> before = plan.strata.sample(frame, rng=1)
    >>> now = before.assign(rent=before["rent"] * 1.1)
    >>> rise = now.strata.change(before, "rent", id="home").iloc[0]
    >>> bool(rise["low"] > 0), int(rise["overlap"])
    (True, 20)
    """
    samples = [_read_round(sample) for sample in (now, before)]
    units = _Links(samples, key_names(id), key_names(psu))
    if not isinstance(where, str | int | None):
        raise StrataError("where= must name a column that both rounds have.")
    known = {"now": None, "before": None} if known_totals is None else known_totals
    if not isinstance(known, Mapping) or set(known) != {"now", "before"}:
        raise StrataError('known_totals= must be {"now": {...}, "before": {...}}.')
    method = read_interval(interval, level, side)
    options = where, missing, singleton, divisor, quantiles, True
    questions = Questions(variables, by, is_total(of), ratios, method, *options)
    domains, answers = questions.put_to(samples, [known["now"], known["before"]])
    blocks = [_change(*both, units=units, side=side) for both in answers]
    table = results_table(domains, blocks)
    if (unmatched := table["before"].isna() != table["now"].isna()).any() and domains.names:
        warn(
            "Only one round has an estimate in the domain "
            f"{few(table['domain'][unmatched].unique())}, so it has no change. If both have it, "
            "give its labels the same type and spelling."
        )
    return table


def _read_round(sample: pd.DataFrame) -> Sample:
    read = read_sample(sample, replicates=False)
    if steps.REPLICATES in sample and not read.stated.has_own_replicates:
        raise StrataError(
            "change needs each round's strata and clusters, and declared replicates do not say "
            "which they are. Declare those in their place, with strata= and clusters=."
        )
    # Nothing says how the gains of two spread samples go together, so neither gets credit.
    return replace(read, design=replace(read.design, spread=None))


class _Links:
    """What the two rounds have in common. A row's label is a number that both rounds share."""

    def __init__(self, samples: list[Sample], id: list[Hashable], psu: list[Hashable]) -> None:
        if not (id or psu):
            raise StrataError(
                "Give id=, the column that names a unit in both rounds, or psu=, that of their "
                "clusters. The units that they share decide how precise the change is."
            )
        self.samples = samples
        by_id = self._labels(id, is_id=True) if id else None
        by_psu = self._labels(psu, is_id=False) if psu else None
        links = [self._shared(x, is_id=x is by_id) for x in (by_id, by_psu) if x is not None]
        now, before = map(np.concatenate, zip(*links, strict=True))
        self.rows, self.counted = (now, before), by_id or by_psu or []
        if not np.isin(self.counted[0], self.counted[1]).any():
            warn(
                f"The rounds share no value of {few(id or psu)}, and are taken to be independent. "
                "If they share units, label those alike; if they share only clusters, give psu=."
            )

    def _labels(self, names: list[Hashable], *, is_id: bool) -> list[Ints]:
        tables = [sample.stated.columns.table for sample in self.samples]
        codes = numbered([stacked([key(x, name) for x in tables]) for name in names])[0]
        labels = np.split(codes, [len(tables[0])])
        for sample, table, own in zip(self.samples, tables, labels, strict=True):
            units = sample.stated.stages[-1 if is_id else 0].units
            wrong = units.varies(own) | Groups.of(own).varies(units.codes)
            wrong |= np.any([key(table, name).isna() for name in names], axis=0)
            if wrong.any():
                argument, what = ("id", "row") if is_id else ("psu", "first-stage unit")
                raise StrataError(
                    f"{argument}={few(names)} must give each {what} one label of its own, and does "
                    f"not at {named(table, names, wrong)}. If labels start again in each stratum, "
                    "list the strata's columns too."
                )
        return labels

    def _shared(self, labels: list[Ints], *, is_id: bool) -> tuple[Ints, Ints]:
        """Return a row in each round for each shared label."""
        _, first, second = np.intersect1d(labels[0], labels[1], return_indices=True)
        if is_id:
            return first, second
        # The primary units of a certain cluster are its elements, which its label does not link.
        stages = [sample.stated.stages[0] for sample in self.samples]
        is_uncertain = (stages[0].probability[first] < 1) & (stages[1].probability[second] < 1)
        return first[is_uncertain], second[is_uncertain]

    def overlap(self, answers: Sequence[Answer]) -> Floats:
        """Count the labels that have answers in each domain in both rounds."""
        cells = []
        for answer, labels in zip(answers, self.counted, strict=True):
            domains = answer.estimate.observed.domains
            column, rows = domains.layout.column, np.flatnonzero(domains.inside)
            cells.append(labels[rows] * column.count + column.codes[rows])
        counts = np.bincount(
            np.intersect1d(cells[0], cells[1]) % column.count, minlength=column.count
        )
        return np.asarray(answer.estimate.observed.each(counts))


def _change(now: Answer, before: Answer, *, units: _Links, side: Side) -> Block:
    with np.errstate(divide="ignore", invalid="ignore"):
        both = now.estimate.observed, before.estimate.observed
        covariance = overlap.covariance(*both, units.rows)
        r = correlation(covariance, now.estimate, before.estimate, slice(None))
        figures = difference(now.figures, before.figures, r, side, paired_doubt(*both))
    levels = {"before": before.figures.value, "now": now.figures.value}
    further = levels | {"overlap": units.overlap([now, before])}
    return Block(now.heading, figures, np.arange(len(figures.n)), further)
