"""Two stages with one take for each stratum, where clusters may be drawn in proportion to size.

A stratum's choice is a pair: n clusters, and a take m. Its cost and variances are then numbers, so
the problem is to pick one choice in each stratum, within linear limits. Certain clusters, and
those smaller than the take, need no iteration.

``selection``  inclusion probabilities and takes, which plans and draws share
``equal_size`` the cost and variance of a choice, where a stratum's clusters have one size
``listed``     the same, from a list of clusters
``problem``    what can be asked
``listing``    the choices of least score, at any multipliers, and a bound on the rest
``choices``    picking among listed choices: the linear programme, descent, and HiGHS
``bundles``    that programme from round to round, with many strata in bundles
``search``     the way in: multipliers by column generation, then a plan and its proof
``fractions``  the continuous optimum, for clusters of equal size
``columnwise`` long arrays, one variable at a time
``work``       the limits on all of this

The bound is the engine's usual one. With multipliers, each choice has a score, and the Lagrangian
is least where every stratum takes its least. A better plan than the one in hand has no choice
whose score is above its stratum's least by more than the gap, and HiGHS gets those that remain.
"""
