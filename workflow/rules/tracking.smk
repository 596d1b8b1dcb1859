# From dates, or from frames of the Sun's disc, to the cubes that are measured.

supply = pipeline.dates_and_frames

if not session.invocation.is_main:

    localrules:
        track,


rule fetch:
    """A link to one download from JSOC. Only the login node may have a network."""
    input:
        reads("fetch"),
    output:
        path("{model}", "fetched", "{cube}.link"),
    log:
        log_path("{model}", "fetch_{cube}"),
    localrule: True
    resources:
        jsoc=1,
    params:
        inputs=named,
        settings=param(lambda w: supply.fetch(cases[w.model], w.cube)),
    shell:
        step("fetch")


rule track:
    """One tile's cube, from frames."""
    input:
        reads("track", lambda w: supply.track_inputs(cases[w.model], w.cube)),
    output:
        path("{model}", "tracked", "{cube}.fits"),
    log:
        log_path("{model}", "track_{cube}"),
    resources:
        **requests.resources("track"),
    params:
        inputs=named,
        settings=param(lambda w: supply.track(cases[w.model], w.cube)),
    shell:
        step("track")


rule discard:
    """Deletes a download once every model has measured it, if fetch.delete_downloads says so."""
    input:
        reads("discard", maps=maps_of_download),
    output:
        path("{model}", "fetched", "{cube}.deleted"),
    log:
        log_path("{model}", "discard_{cube}"),
    priority: 1
    localrule: True
    params:
        inputs=named,
        settings=param(lambda w: supply.fetch(cases[w.model], w.cube)),
    shell:
        step("discard")
