# What the other rule files share.

import os
import sys
import tempfile

from sparc2d.config.stages import has_own_cell
from sparc2d.workflow.loop import Loop
from sparc2d.workflow.planner import Planner, named
from sparc2d.workflow.resources import Requests
from sparc2d.workflow.session import Session

session = Session(workflow, config, rules)
planner = Planner(session, ancient, before_update)
campaign, loop, requests = session.campaign, Loop(planner), Requests(session)
settings, cases = campaign.settings, campaign.cases
path, log_path, param = campaign.path, campaign.log, campaign.param

# The Snakemake that a cluster job starts runs these steps itself. It would otherwise start one
# more Snakemake for them, which takes longer than a small simulation.
if not session.invocation.is_main:

    localrules:
        quiet,
        born,
        observe,
        forward,
        measure,
        adjoint,
        check,
        cube,
        traveltimes,
        stack,
        observable,


# A stack's sources are measured all at once, which is too little work for a cluster job.
if campaign.of_cubes:

    localrules:
        measure,


wildcard_constraints:
    model=campaign.pattern(cases),
    iteration=r"\d{3}",
    source=r"\d+",
    ridge=r"f|[pv]\d+",
    cube=r"[\w-]+",
    filter=r"f|p\d|v[\d.]+",
    prefix="|data_",


onstart:
    session.start()


onerror:
    print(f"\n{session.failures()}\n", file=sys.stderr)


def reads(rule, *unnamed, **named):
    """Every rule's inputs, so that it runs if, and only if, its output is out of date."""
    return unpack(planner.inputs(rule, *unnamed, **named))


def step(rule):
    """Every rule's command."""
    arguments = ["{params.settings:q}", requests.threads_argument(rule), "{log:q} {output:q}"]
    return " ".join(
        ['"$SPARC2D_PYTHON" -IS "$SPARC2D_CLIENT"', rule, *arguments, "{params.inputs:q}"]
    )


def scratch(wildcards):
    """Evaluated on the node that runs the job."""
    return os.path.expandvars(campaign.config.scratch or tempfile.gettempdir())


def background_settings(wildcards):
    return settings.background(finer=bool(wildcards.prefix))


def ridge_settings(wildcards):
    return settings.ridge(wildcards.ridge)


def truth_settings(wildcards):
    return settings.truth(cases[wildcards.model])


def model_settings(wildcards):
    return settings.model(cases[wildcards.model])


def data_settings(wildcards):
    return settings.data(cases[wildcards.model], int(wildcards.source))


def cube_settings(wildcards):
    return settings.cube(cases[wildcards.model], int(wildcards.cube))


def traveltimes_settings(wildcards):
    return settings.traveltimes(cases[wildcards.model], wildcards.cube)


def observable_settings(wildcards):
    return settings.observable() | {"filters": {wildcards.filter: True}}


def born_inputs(wildcards):
    case = campaign.born_cases[wildcards.key]
    own_cell = {"model": path(case.name, "model.nc")} if has_own_cell(case) else {}
    return campaign.measured_with(case.name) | ({} if case.from_cubes else own_cell)
