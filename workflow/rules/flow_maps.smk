# From each cube's maps to the flow under its tile. On a cluster, a tile and its figure are one job.

flow_maps = campaign.flow_maps


rule flow_map:
    """Invert one cube's maps for the flow under its tile."""
    input:
        reads(
            "flow_map",
            maps=path("{model}", "maps", "{cube}.nc"),
        ),
    output:
        path("{model}", "flow_maps", "{cube}.nc"),
    log:
        log_path("{model}", "flow_map_{cube}"),
    group:
        requests.tile_group()
    resources:
        **requests.resources("flow_map"),
    params:
        inputs=named,
        settings=param(lambda w: flow_maps.flow_map(cases[w.model], w.cube)),
    shell:
        step("flow_map")


rule flow_figure:
    """Draw one tile's flow map."""
    input:
        reads(
            "flow_figure",
            flow_map=path("{model}", "flow_maps", "{cube}.nc"),
        ),
    output:
        report(
            path("{model}", "flow_maps", "{cube}.{format}"),
            caption="../report/flow_map.rst",
            category="Flow maps",
            labels={"model": "{model}", "tile": "{cube}"},
        ),
    log:
        log_path("{model}", "flow_map_{cube}.{format}"),
    wildcard_constraints:
        format="png|pdf",
    group:
        requests.tile_group()
    resources:
        **requests.resources("flow_figure"),
    params:
        inputs=named,
        settings=param(lambda w: {"dpi": campaign.config.plots.dpi}),
    shell:
        step("flow_figure")


rule flow_table:
    """List a model's tiles with their depths and checks, and why any cube is left out."""
    input:
        reads(
            "flow_table",
            flow_maps=of_model(flow_maps.files),
        ),
    output:
        report(
            path("{model}", "flow_maps.csv"),
            caption="../report/flow_table.rst",
            category="Flow maps",
            labels={"model": "{model}", "tile": "Table of all tiles"},
        ),
    log:
        log_path("{model}", "flow_maps.csv"),
    resources:
        **requests.resources("flow_table"),
    params:
        inputs=named,
        settings=param(lambda w: flow_maps.flow_table()),
    shell:
        step("flow_table")
