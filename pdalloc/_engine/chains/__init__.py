"""Groups that keep their rules, together with variance limits or quotas.

A group's sizes all grow with its α, so its plans form one chain; so do a free stratum's. A plan is
a link of each chain, and its cost, variances and quotas are sums over those links. `links` lists
and prices them, `search` chooses among them, and `solving` says why if no choice works.
"""
