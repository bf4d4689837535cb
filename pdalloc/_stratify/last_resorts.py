"""What is left to try when the search has found no plan that keeps the quotas."""

from dataclasses import replace

import numpy as np

from pdalloc._stratify.listing import all_trees
from pdalloc._stratify.nearest import Shortfall, shortfall
from pdalloc._stratify.search import Search, Stratification
from pdalloc._stratify.tree import Tree

# A max that lacks this share of what would work is worth a second search, for nearer advice.
_FAR = 0.5


def try_all_if_few(search: Search) -> None:
    """If no plan keeps a range of cost or respondents, try every tree of a tiny frame."""
    quotas, rules = search.goal.quotas, search.groups[0].rules
    if search.best.sizes is not None or quotas is None:
        return
    # Whether each of COUNTED (units, respondents, cost) can miss a range by its steps.
    varying = np.array([False, rules.response is None, rules.cost is None or search.goal.exact])
    rows = quotas.row[varying[quotas.counted]]
    if np.isfinite(quotas.most - quotas.least)[rows[rows >= 0]].any():
        for trees in all_trees(search.groups, search.charges(search.tolls), search.work.listed):
            search.try_out(trees)


def settle_for_nearest(search: Search, stages: list[int]) -> None:
    """If no plan keeps the quotas, keep the trees for which the least would have to change."""
    if search.best.sizes is not None or (quotas := search.goal.quotas) is None:
        return
    lacking: dict[tuple[Tree, ...], Shortfall] = {}

    def nearest(tried: list[tuple[Tree, ...]]) -> tuple[Tree, ...]:
        for trees in tried:
            if trees not in lacking:
                lacking[trees] = shortfall(
                    search.goal.problem(search.strata(trees), search.work.quick)
                )
        return min(lacking, key=lacking.__getitem__)

    met = list(search.solved)
    trees = nearest([search.best.trees, *met[:2], *met[-search.work.explained :]])
    _, share, cap = lacking[trees]
    if cap >= 0 and _FAR < share < 1:
        # Trees for a max that is far too low have too few classes. Search half way, in logs.
        most = quotas.most.copy()
        most[cap] /= np.sqrt(1 - share)
        goal = replace(search.goal, quotas=replace(quotas, most=most))
        between = Search(search.groups, goal, search.work, lambda: None)
        between.start_from(Stratification(np.inf, trees, None))
        for axes in stages:
            between.run(axes)
        trees = nearest([between.best.trees, between.trees])
    search.best = search.best._replace(trees=trees)
    if not lacking[trees].share:
        search.solved.pop(trees, None)
        search.try_out(trees)
