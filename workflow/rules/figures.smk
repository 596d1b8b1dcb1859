# These rules draw figures from the result files, and give them their places in the report.

from sparc2d.workflow.figure_choice import IN_REPORT, SHARED, Figures

plots = Figures(campaign)


include: "comparison.smk"


report: "../report/workflow.rst"


rule summary:
    """Draw one inversion at a glance."""
    input:
        reads(
            "summary",
            inversion=path("{model}", "inversion.nc"),
            errors=lambda w: campaign.if_errors(w.model, "errors.nc"),
        ),
    output:
        report(
            path("{model}", "summary.png"),
            caption="../report/summary.rst",
            category="Inversions",
            labels={"model": "{model}", "figure": "Summary"},
        ),
    log:
        log_path("{model}", "summary"),
    localrule: True
    params:
        inputs=named,
        settings=param(lambda w: plots.dpi | {"weighted": cases[w.model].noisy}),
    shell:
        step("summary")


rule figure:
    """Make any other figure or table, of one model or of the whole campaign."""
    input:
        reads(
            "figure",
            plots.inputs,
        ),
    output:
        report(
            path("{folder}", "{figure}"),
            caption="../report/figure.rst",
            category=plots.category,
            labels=plots.labels,
        ),
    log:
        log_path("{folder}", "{figure}"),
    wildcard_constraints:
        folder=campaign.pattern([SHARED, *cases]),
        figure=campaign.pattern(IN_REPORT),
    localrule: True
    params:
        inputs=named,
        settings=param(plots.settings),
        caption=plots.caption,
    shell:
        step("figure")


rule animation:
    """Film the first source's waves in the recovered flow. This simulates, and takes no dpi."""
    input:
        reads(
            "animation",
            grid=campaign.grid(),
            inversion=path("{model}", "inversion.nc"),
        ),
    output:
        report(
            path("{model}", "wavefield.gif"),
            caption="../report/animation.rst",
            category="Inversions",
            labels={"model": "{model}", "figure": "Waves"},
        ),
    log:
        log_path("{model}", "wavefield"),
    threads: requests.threads("observe")
    resources:
        **requests.resources("observe"),
    params:
        inputs=named,
        settings=param(lambda w: sources.observe(0)),
    shell:
        step("animation")
