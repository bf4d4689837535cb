"""Groups that keep their rules, together with variance limits or quotas.

A group's sizes all grow with its α, so its plans form one chain; so do a free stratum's. A plan is
a link of each chain, and its cost, variances and quotas are sums over those links. `links` lists
and prices them, `search` chooses among them, `branching` cuts chains that are not convex, and
`solving` says how far to list them, and why if no choice works.
"""
