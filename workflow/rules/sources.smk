# These rules set up point sources, and study their noise.


rule quiet:
    """Simulate the record of a Sun without flow."""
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
        settings=param(lambda w: sources.quiet()),
    shell:
        step("quiet")


rule ridge:
    """Choose one ridge's filter and windows, fixed for the whole campaign."""
    input:
        reads(
            "ridge",
            grid=campaign.grid(),
            quiet=sources.quiet_file(),
        ),
    output:
        path("setup", "ridges", "{ridge}.nc"),
    log:
        log_path("ridge_{ridge}"),
    priority: BEFORE_FORWARD
    localrule: True
    params:
        inputs=named,
        settings=param(lambda w: sources.ridge(w.ridge)),
    shell:
        step("ridge")


rule observe:
    """Simulate one source's record in the true flow."""
    input:
        reads(
            "observe",
            grid=campaign.grid(finer=True),
            truth=path("{model}", "truth.nc"),
            after=observed_before,
        ),
    output:
        path("{model}", "observed", "source{source}.nc"),
    log:
        log_path("{model}", "observed{source}"),
    priority: BEFORE_FORWARD
    group:
        requests.group("observe")
    threads: requests.threads("observe")
    resources:
        **requests.resources("observe"),
    params:
        inputs=named,
        settings=param(lambda w: sources.observe(int(w.source))),
    shell:
        step("observe")


rule coverage:
    """Count how often the bands cover the noise-free estimate."""
    input:
        reads(
            "coverage",
            grid=campaign.grid(),
            quiet=sources.quiet_file(),
            model=path("{model}", "model.nc"),
            ridges=lambda w: sources.ridge_files(cases[w.model]),
            data=lambda w: campaign.data(w.model),
            born=lambda w: campaign.born(w.model),
            check=path("{model}", "check.nc"),
            inversion=path("{model}", "inversion.nc"),
        ),
    output:
        path("{model}", "coverage.nc"),
    log:
        log_path("{model}", "coverage"),
    resources:
        **requests.resources("coverage"),
    params:
        inputs=named,
        settings=param(of_model(sources.coverage)),
    shell:
        step("coverage")


rule survey:
    """Map recovery against depth, ridge set, noise level and seed."""
    input:
        reads(
            "survey",
            grid=campaign.grid(),
            quiet=sources.quiet_file(),
            ridges=lambda w: sources.ridge_files(cases[campaign.surveyed[0]]),
            born=lambda w: campaign.born(campaign.surveyed[0]),
            models=[path(name, "model.nc") for name in campaign.surveyed],
            inversions=[path(name, "inversion.nc") for name in campaign.surveyed],
        ),
    output:
        path("survey.nc"),
    log:
        log_path("survey"),
    resources:
        **requests.resources("survey"),
    params:
        inputs=named,
        settings=param(lambda w: sources.survey()),
    shell:
        step("survey")
