# What the other rule files share.

import os
import sys
import tempfile

from sparc2d.experiments.annuli.stack_design import AnnuliDesign
from sparc2d.experiments.sources.source_design import SourcesDesign
from sparc2d.workflow.iterations import Iterations
from sparc2d.workflow.rerun_flags import RerunFlags, named
from sparc2d.workflow.cluster.resources import Requests
from sparc2d.workflow.session import Session

session = Session(workflow, config, rules)
planner = RerunFlags(session, ancient, before_update)
campaign, loop = session.campaign, Iterations(planner)
requests = Requests(campaign, session.invocation, session.ledger)
design, cases = campaign.design, campaign.cases
sources, annuli = SourcesDesign(campaign.config), AnnuliDesign(campaign.config)
pipeline = annuli.pipeline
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
        check_part,
        check,
        cube,
        traveltimes,
        stack,
        observable,


# Measuring alone is too little work for a cluster job.
if not campaign.grouped:

    localrules:
        measure,


wildcard_constraints:
    model=campaign.pattern(cases),
    iteration=r"\d{3}",
    source=r"\d+",
    part=r"\d+",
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


def of_model(function):
    """Of a job's model, and of its source if it has one."""
    return lambda w: function(cases[w.model], *([int(w.source)] if hasattr(w, "source") else []))


def observed_before(wildcards):
    before = requests.before("observe", wildcards)
    return [file for i in before for file in sources.observed_file(cases[wildcards.model], i)]


def simulated_cubes(wildcards):
    if files := [file for name in campaign.names for file in pipeline.simulated_files(cases[name])]:
        return planner.cut(files)
    raise ValueError("no model in `invert` has simulated_cubes")


def maps_of_download(wildcards):
    owners = {cases[name].owner for name in campaign.names} | {wildcards.model}
    sharing = (o for o in sorted(owners) if wildcards.cube in supply.sources(cases[o]))
    return [path(owner, "maps", f"{wildcards.cube}.nc") for owner in sharing]
