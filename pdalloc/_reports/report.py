"""A plan as a page to read, in a terminal or a notebook."""

from collections.abc import Sequence

import pandas as pd

from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.steps import is_sample_not_plan
from pdalloc._plan.reading import read_plan
from pdalloc._reports import contents
from pdalloc._reports.allocation_excerpt import allocation_excerpt
from pdalloc._reports.precision_excerpt import precision_excerpt, quota_excerpt
from pdalloc._reports.sentences import opening
from pdalloc._reports.typesetting import Table, as_html, as_text
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import count
from pdalloc._support.progress import shows_progress


class Report:
    """What `report` returns. It shows itself in a notebook, and `print` writes it as text.

    Examples
    --------
    >>> plan = pd.DataFrame({"N_h": [100, 300]}).strata.allocate("proportional", n=40)
    >>> plan.strata.report().to_html()[:26]
    '<div class="pdalloc-report'
    """

    def __init__(self, paragraphs: Sequence[str], tables: Sequence[Table]) -> None:
        self._paragraphs, self._tables = paragraphs, tables

    def __repr__(self) -> str:
        return as_text(self._paragraphs, self._tables)

    def to_html(self) -> str:
        """Return the report as a fragment of HTML, for a page or an email."""
        return as_html(self._paragraphs, self._tables)

    _repr_html_ = to_html


@shows_progress
def report(plan: pd.DataFrame, *, rows: int | None = 20) -> Report:
    """Show a plan: its size, cost and proof, each stratum's sample, and the margins of error.

    Parameters
    ----------
    plan : DataFrame
        What a method returned.
    rows : int or None, default 20
        The most rows to show of each table: the strata with the largest samples, and the targets
        and quotas that are missed or nearest to their limits. None shows all.

    Returns
    -------
    Report
        It shows itself in a notebook, and prints in 80 columns; ``to_html()`` gives its HTML.
        It says what `to_excel` does. For the figures as data, see `summary` and `precision`.

    Examples
    --------
    >>> table = pd.DataFrame({"area": ["town", "country"], "N_h": [900, 100], "prop_yes": 0.5})
    >>> table.strata.allocate("proportional", n=100).strata.report()
    Draw 100 of the 1,000 units, from 2 strata.
    <BLANKLINE>
    Method: allocate(proportional). The sizes follow a rule, and are not optimised.
    <BLANKLINE>
    Allocation
                         Sample
    area     Population    size  Weight
    -------  ----------  ------  ------
    town            900      90      10
    country         100      10      10
    Total         1,000     100
    <BLANKLINE>
    Precision
    ...
    """
    require_frame(plan, "The plan")
    if is_sample_not_plan(plan.columns):
        raise StrataError("report is for a plan, and this is a sample. Use summary to describe it.")
    if "n_h" not in plan:
        raise StrataError(
            "report is for a plan, which has its sample sizes in n_h. Make one with a method such "
            "as min_cost or allocate, or from your own sizes with evaluate."
        )
    most = None if rows is None else count("rows", rows)
    made = read_plan(plan)
    checks = contents.checks(made)
    tables = [allocation_excerpt(made, most)]
    if len(checks.get(contents.PRECISION, ())):
        tables.append(precision_excerpt(made, checks[contents.PRECISION], most))
    if len(checks.get(contents.QUOTAS, ())):
        tables.append(quota_excerpt(checks[contents.QUOTAS], most))
    return Report(opening(made, contents.facts(made, checks)[0]), tables)
