"""Two stages with one take for each stratum, where clusters may be drawn in proportion to size.

``selection``  inclusion probabilities and takes, which plans and draws share
"""
