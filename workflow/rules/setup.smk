# These rules make what all models share.

BEFORE_FORWARD = 1  # or wavefields pile up in scratch, waiting for the data to be measured against


rule background:
    """Put the stabilised background on the grid."""
    input:
        reads("background"),
    output:
        path("setup", "{prefix}grid.nc"),
    log:
        log_path("{prefix}grid"),
    localrule: True
    params:
        inputs=named,
        settings=param(lambda w: design.background(finer=bool(w.prefix))),
    shell:
        step("background")


rule born:
    """Compute the Born derivative of every travel time with respect to g on every row."""
    input:
        reads(
            "born",
            campaign.born_inputs,
            grid=campaign.grid(),
        ),
    output:
        path("setup", "born", "{key}.nc"),
    log:
        log_path("born_{key}"),
    priority: BEFORE_FORWARD
    threads: requests.threads("born")
    resources:
        **requests.resources("born"),
    params:
        inputs=named,
        settings=param(lambda w: design.born(campaign.born_cases[w.key])),
    shell:
        step("born")
