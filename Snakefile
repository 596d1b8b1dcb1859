"""Recover subsurface flows from wave travel times. The rules ship in the sparc2d package.

    background -> quiet -> ridge -> born -> jacobian
    truth -> model, observe -> data
    each iteration: (forward -> measure -> adjoint) per source -> kernel -> update
    inversion -> errors, survey, figures

The config is config/config.yaml, or instead the files given with --configfile.
"""

from sparc2d.workflow import RULES


include: RULES / "common.smk"
include: RULES / "setup.smk"
include: RULES / "models.smk"
include: RULES / "iteration.smk"
include: RULES / "results.smk"
include: RULES / "figures.smk"


rule all:
    default_target: True
    input:
        campaign.targets(),
        [path(name, "summary.png") for name in campaign.names],


onsuccess:
    print(campaign.closing_lines())
