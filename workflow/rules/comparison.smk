# This file's rule tests given flows against a model's data.

from sparc2d.experiments.compared import comparison_inputs, comparison_settings


rule comparison:
    """Predict the travel times of each flow in a model's `compare`, beside its data."""
    input:
        reads(
            "comparison",
            lambda w: comparison_inputs(design, cases[w.model]),
        ),
    output:
        path("{model}", "comparison.nc"),
    log:
        log_path("{model}", "comparison"),
    threads: requests.threads("comparison")
    resources:
        **requests.resources("comparison"),
    params:
        inputs=named,
        settings=param(of_model(lambda case: comparison_settings(design, case, case.compare))),
    shell:
        step("comparison")
