# These rules lead from dates, or from frames of the Sun's disc, to the cubes that are measured.

dates_and_frames = pipeline.dates_and_frames


rule fetch:
    """Make a link to one download from JSOC. Only the login node may have a network."""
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
        settings=param(lambda w: dates_and_frames.fetch(cases[w.model], w.cube)),
    shell:
        step("fetch")


rule track:
    """Track one tile's cube, from frames."""
    input:
        reads("track", lambda w: dates_and_frames.track_inputs(cases[w.model], w.cube)),
    output:
        path("{model}", "tracked", "{cube}.fits"),
    log:
        log_path("{model}", "track_{cube}"),
    resources:
        **requests.resources("track"),
    params:
        inputs=named,
        settings=param(lambda w: dates_and_frames.track(cases[w.model], w.cube)),
    shell:
        step("track")


rule discard:
    """Delete a download once every model has measured it, if fetch.delete_downloads says so."""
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
        settings=param(lambda w: dates_and_frames.discard(cases[w.model], w.cube)),
    shell:
        step("discard")
