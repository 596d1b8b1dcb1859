# Each model's truth, starting point, data and Jacobian.


include: "cubes.smk"


rule truth:
    """The flow that makes synthetic data."""
    input:
        reads(
            "truth",
            grid=campaign.grid(),
            data_grid=[] if campaign.of_cubes else campaign.grid(for_data=True),
            stack=lambda w: campaign.stack(w.model),
            own=campaign.own_files(truth_settings),
        ),
    output:
        path("{model}", "truth.nc"),
    log:
        log_path("{model}", "truth"),
    priority: BEFORE_FORWARD
    localrule: True
    params:
        inputs=named,
        settings=param(truth_settings),
    shell:
        step("truth")


rule model:
    """The basis and the starting model."""
    input:
        reads(
            "model",
            grid=campaign.grid(),
            truth=lambda w: [] if campaign.of_cubes else campaign.truth(w.model),
            own=campaign.own_files(model_settings),
        ),
    output:
        path("{model}", "model.nc"),
    log:
        log_path("{model}", "model"),
    priority: BEFORE_FORWARD
    localrule: True
    params:
        inputs=named,
        settings=param(model_settings),
    shell:
        step("model")


rule observe:
    """One source's record in the true flow."""
    input:
        reads(
            "observe",
            grid=campaign.grid(for_data=True),
            truth=path("{model}", "truth.nc"),
            after=requests.observed_before,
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
        settings=param(lambda w: settings.observe(int(w.source))),
    shell:
        step("observe")


rule data:
    """One source's observed travel times, with their noise."""
    input:
        reads(
            "data",
            campaign.data_inputs,
            own=campaign.own_files(data_settings),
        ),
    output:
        path("{model}", "data", "source{source}.nc"),
    log:
        log_path("{model}", "data{source}"),
    priority: BEFORE_FORWARD
    localrule: True
    params:
        inputs=named,
        settings=param(data_settings),
    shell:
        step("data")


rule jacobian:
    """The Born Jacobian with respect to the spline coefficients."""
    input:
        reads(
            "jacobian",
            grid=campaign.grid(),
            born=lambda w: campaign.born(w.model),
            model=path("{model}", "model.nc"),
            data=lambda w: campaign.data(w.model),
        ),
    output:
        path("{model}", "jacobian.nc"),
    log:
        log_path("{model}", "jacobian"),
    localrule: True
    params:
        inputs=named,
        settings=param(lambda w: {}),
    shell:
        step("jacobian")
