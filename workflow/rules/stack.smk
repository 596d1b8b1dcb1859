# These rules lead from maps to the average supergranule, and to the forward model of its times.


rule stack:
    """Average all maps about their cells."""
    input:
        reads(
            "stack",
            maps=of_model(pipeline.map_files),
        ),
    output:
        path("{model}", "stack.nc"),
    log:
        log_path("{model}", "stack"),
    resources:
        **requests.resources("stack"),
    params:
        inputs=named,
        settings=param(lambda w: annuli.stack(cases[w.model])),
    shell:
        step("stack")


rule observable:
    """Fit one filter's force and weights, which turn simulations into the stack's travel times."""
    input:
        reads(
            "observable",
            grid=campaign.grid(),
            stack=path("{model}", "stack.nc"),
        ),
    output:
        path("{model}", "observables", "{filter}.nc"),
    log:
        log_path("{model}", "observable_{filter}"),
    threads: requests.threads("observable")
    resources:
        **requests.resources("observable"),
    params:
        inputs=named,
        settings=param(lambda w: annuli.observable(w.filter)),
    shell:
        step("observable")
