# What all models share.

BEFORE_FORWARD = 1  # or wavefields pile up in scratch, waiting for the data to be measured against


rule background:
    """The stabilised background on the grid."""
    input:
        reads(
            "background",
            own=campaign.own_files(background_settings),
        ),
    output:
        path("setup", "{prefix}grid.nc"),
    log:
        log_path("{prefix}grid"),
    localrule: True
    params:
        inputs=named,
        settings=param(background_settings),
    shell:
        step("background")


rule quiet:
    """The record of a Sun without flow."""
    input:
        reads(
            "quiet",
            grid=path("setup", "{prefix}grid.nc"),
        ),
    output:
        path("setup", "{prefix}quiet.nc"),
    log:
        log_path("{prefix}quiet"),
    priority: BEFORE_FORWARD
    threads: requests.threads("quiet")
    resources:
        **requests.resources("quiet"),
    params:
        inputs=named,
        settings=param(lambda w: settings.quiet()),
    shell:
        step("quiet")


rule ridge:
    """One ridge's filter and windows, fixed for the whole campaign."""
    input:
        reads(
            "ridge",
            grid=campaign.grid(),
            quiet=campaign.quiet(),
            own=campaign.own_files(ridge_settings),
        ),
    output:
        path("setup", "ridges", "{ridge}.nc"),
    log:
        log_path("ridge_{ridge}"),
    priority: BEFORE_FORWARD
    localrule: True
    params:
        inputs=named,
        settings=param(ridge_settings),
    shell:
        step("ridge")


rule born:
    """The Born derivative of every travel time with respect to g on every row."""
    input:
        reads(
            "born",
            born_inputs,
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
        settings=param(lambda w: settings.born(campaign.born_cases[w.key])),
    shell:
        step("born")
