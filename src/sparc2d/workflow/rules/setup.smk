"""What all models share."""


rule background:
    """The stabilised background on the grid."""
    input:
        own=campaign.own_files(background_settings),
    output:
        path("setup", "{prefix}grid.nc"),
    log:
        log_path("{prefix}grid"),
    params:
        settings=param(background_settings),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        STEP


rule quiet:
    """The record of a Sun without flow."""
    input:
        grid=path("setup", "{prefix}grid.nc"),
    output:
        path("setup", "{prefix}quiet.nc"),
    log:
        log_path("{prefix}quiet"),
    params:
        settings=param(lambda w: settings.quiet()),
    threads: THREADS
    conda:
        ENVIRONMENT
    shell:
        STEP


rule ridge:
    """One ridge's filter and windows, fixed for the whole campaign."""
    input:
        grid=campaign.grid(),
        quiet=campaign.quiet(),
        own=campaign.own_files(ridge_settings),
    output:
        path("setup", "ridges", "{ridge}.nc"),
    log:
        log_path("ridge_{ridge}"),
    params:
        settings=param(ridge_settings),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        STEP


rule born:
    """The Born derivative of every travel time with respect to g on every row."""
    input:
        grid=campaign.grid(),
        quiet=campaign.quiet(),
        rest=born_inputs,
    output:
        path("setup", "born", "{key}.nc"),
    log:
        log_path("born_{key}"),
    params:
        settings=param(lambda w: settings.born(campaign.born_cases[w.key])),
    threads: THREADS
    conda:
        ENVIRONMENT
    shell:
        STEP
