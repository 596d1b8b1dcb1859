# These rules lead from cubes of Dopplergrams to maps of travel times.


rule cube:
    """Simulate randomly excited waves in a flow, in the layout of JSOC's tracked cubes."""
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


rule true_flow:
    """Save the flow in which one cube is simulated, to test an inversion against."""
    input:
        reads("true_flow"),
    output:
        path("{model}", "true_flows", "{cube}.nc"),
    log:
        log_path("{model}", "true_flow_{cube}"),
    resources:
        **requests.resources("true_flow"),
    params:
        inputs=named,
        settings=param(lambda w: pipeline.simulation_settings(cases[w.model], int(w.cube))),
    shell:
        step("true_flow")


rule traveltimes:
    """Measure one cube's maps of travel times."""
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


rule cubes:
    """Make the simulated cubes alone, each with its true flow."""
    input:
        simulated_cubes,
