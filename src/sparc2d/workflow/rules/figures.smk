"""Figures, drawn from the result files alone."""


rule summary:
    """One inversion at a glance."""
    input:
        inversion=path("{model}", "inversion.nc"),
    output:
        path("{model}", "summary.png"),
    log:
        log_path("{model}", "summary"),
    params:
        settings=param(
            lambda w: {"dpi": campaign.config.plots.dpi, "weighted": cases[w.model].noisy}
        ),
    localrule: True
    conda:
        ENVIRONMENT
    shell:
        STEP
