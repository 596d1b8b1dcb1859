# Each model's answer, and what noise does to it.


rule linear:
    """The one-step inversion."""
    input:
        reads(
            "linear",
            grid=campaign.grid(),
            model=path("{model}", "model.nc"),
            jacobian=path("{model}", "jacobian.nc"),
            measured=lambda w: campaign.per_source(w.model, 0, "measure"),
        ),
    output:
        path("{model}", "linear.nc"),
    log:
        log_path("{model}", "linear"),
    localrule: True
    params:
        inputs=named,
        settings=param(lambda w: settings.linear(cases[w.model])),
    shell:
        step("linear")


rule check:
    """The recovered flow on a finer grid, which shows the modelling error."""
    input:
        loop.checkpoint(checkpoints.update.get),
        reads(
            "check",
            lambda w: {"state": loop.final_files(w)["state"]},
            lambda w: campaign.measured_with(w.model),
            grid=campaign.grid(),
            model=path("{model}", "model.nc"),
            own=campaign.own_files(lambda w: settings.check()),
        ),
    output:
        path("{model}", "check.nc"),
    log:
        log_path("{model}", "check"),
    threads: requests.threads("check")
    resources:
        **requests.resources("check"),
    params:
        inputs=named,
        settings=param(lambda w: settings.check()),
    shell:
        step("check")


rule inversion:
    """The best model, its history, why it stopped and any warnings."""
    input:
        loop.checkpoint(checkpoints.update.get),
        reads(
            "inversion",
            loop.final_files,
            grid=campaign.grid(),
            model=path("{model}", "model.nc"),
            truth=lambda w: campaign.truth(w.model),
            data=lambda w: campaign.data(w.model),
            linear=lambda w: campaign.if_born(w.model, "linear.nc"),
            check=lambda w: campaign.if_errors(w.model, "check.nc"),
        ),
        later=loop.later,
    output:
        path("{model}", "inversion.nc"),
    log:
        log_path("{model}", "inversion"),
    localrule: True
    params:
        inputs=named,
        settings=param(lambda w: settings.inversion(cases[w.model])),
    shell:
        step("inversion")


rule errors:
    """Covariances, error bands and averaging kernels."""
    input:
        reads(
            "errors",
            grid=campaign.grid(),
            model=path("{model}", "model.nc"),
            data=lambda w: campaign.data(w.model),
            born=lambda w: campaign.born(w.model),
            check=path("{model}", "check.nc"),
            inversion=path("{model}", "inversion.nc"),
        ),
    output:
        path("{model}", "errors.nc"),
    log:
        log_path("{model}", "errors"),
    localrule: True
    params:
        inputs=named,
        settings=param(lambda w: {}),
    shell:
        step("errors")


rule coverage:
    """How often the bands cover the noise-free estimate."""
    input:
        reads(
            "coverage",
            grid=campaign.grid(),
            quiet=campaign.quiet(),
            model=path("{model}", "model.nc"),
            ridges=lambda w: campaign.ridges(w.model),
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
        settings=param(lambda w: settings.coverage(cases[w.model])),
    shell:
        step("coverage")


rule survey:
    """Recovery against depth, ridge set, noise level and seed."""
    input:
        reads(
            "survey",
            grid=campaign.grid(),
            quiet=campaign.quiet(),
            ridges=lambda w: campaign.ridges(campaign.surveyed[0]),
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
        settings=param(lambda w: settings.survey()),
    shell:
        step("survey")
