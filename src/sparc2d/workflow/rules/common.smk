# What the other rule files share.

import os
import sys
import tempfile

from snakemake.exceptions import IncompleteCheckpointException

from sparc2d.workflow import client, forkserver
from sparc2d.workflow.campaign import Campaign
from sparc2d.workflow.loop import Loop
from sparc2d.workflow.resources import Requests
from sparc2d.workflow.settings import has_own_cell

campaign = Campaign.for_snakemake(workflow, config)
loop, requests = Loop(campaign), Requests(campaign, workflow)
loop.supervise(workflow)
settings, cases = campaign.settings, campaign.cases
path, log_path, param = campaign.path, campaign.log, campaign.param

ENVIRONMENT = "../environment.yaml"
# By name, because Snakemake would rerun everything if a path in a command changed.
os.environ.update(SPARC2D_PYTHON=sys.executable, SPARC2D_CLIENT=client.__file__)


wildcard_constraints:
    model=campaign.pattern(cases),
    iteration=r"\d{3}",
    source=r"\d+",
    ridge=r"f|p\d",
    prefix="|data_",


onstart:
    # Snakemake's limit on jobs per second leaves a repeating timer behind for every job, and
    # a thousand of those keep a core busy. Its default limit is one that we never reach.
    limiter = workflow.scheduler.job_rate_limiter
    if limiter and limiter.max_jobs >= 100 * limiter.timespan:
        workflow.scheduler.job_rate_limiter = None
    if workflow.local_exec:
        forkserver.start()


onerror:
    failed = [log for job in workflow.scheduler.failed for log in job.log]
    print(f"\n{campaign.failures(failed)}\n", file=sys.stderr)


def step(rule):
    """Every rule's command."""
    arguments = "{params.settings:q} {threads} {log:q} {output:q} {params.inputs:q}"
    return " ".join(['"$SPARC2D_PYTHON" -IS "$SPARC2D_CLIENT"', rule, arguments])


def named(wildcards, input):
    """NAME=PATH for each of a job's inputs, which is how its step tells them apart."""
    listed = {name: [files] if isinstance(files, str) else files for name, files in input.items()}
    return [f"{name}={file}" for name, files in listed.items() for file in files]


def final_files(wildcards):
    """Waits at the first iteration that is still to run, so nothing runs past convergence."""
    return loop.final_files(
        wildcards.model,
        lambda i: checkpoints.update.get(model=wildcards.model, iteration=f"{i:03d}"),
    )


def whole_budget(wildcards):
    """Until the model stops, puts later iterations in the DAG: all, for -n and --dag."""
    try:
        final_files(wildcards)
    except IncompleteCheckpointException:
        return loop.look_ahead(wildcards.model)
    return []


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


def born_inputs(wildcards):
    case = campaign.born_cases[wildcards.key]
    own_cell = {"model": path(case.name, "model.nc")} if has_own_cell(case) else {}
    return {"ridges": campaign.ridges(case.name)} | own_cell
