# From cubes of Dopplergrams to the average supergranule, and to the forward model of its times.


rule cube:
    """Randomly excited waves in a field of cells, in the layout of JSOC's tracked cubes."""
    input:
        reads("cube"),
    output:
        path("{model}", "cubes", "{cube}.fits"),
    log:
        log_path("{model}", "cube_{cube}"),
    threads: requests.threads("cube")
    resources:
        **requests.resources("cube"),
    params:
        inputs=named,
        settings=param(lambda w: pipeline.simulation_settings(cases[w.model], int(w.cube))),
    shell:
        step("cube")


rule traveltimes:
    """One cube's maps of travel times."""
    input:
        reads(
            "traveltimes",
            cube=lambda w: pipeline.made_cube(cases[w.model], w.cube),
        ),
    output:
        path("{model}", "maps", "{cube}.nc"),
    log:
        log_path("{model}", "maps_{cube}"),
    threads: requests.threads("traveltimes")
    resources:
        **requests.resources("traveltimes"),
    params:
        inputs=named,
        settings=param(lambda w: pipeline.map_settings(cases[w.model], w.cube)),
    shell:
        step("traveltimes")


rule stack:
    """All maps, averaged about their cells."""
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
    """One filter's force and weights, which turn simulations into the stack's travel times."""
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


rule cubes:
    """The simulated cubes alone."""
    input:
        simulated_cubes,
