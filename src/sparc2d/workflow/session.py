"""This module holds what one reading of the Snakefile sets up around a run."""

import atexit
import math
import os
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from sparc2d.base.errors import InputError, Sparc2dError, fault_of_machine
from sparc2d.base.startup import collect_less
from sparc2d.config import Config
from sparc2d.config.loading import read_yaml
from sparc2d.config.schema import MAX_ITERATIONS
from sparc2d.workflow import terminal
from sparc2d.workflow.campaign import DEFAULT_CONFIG, Campaign
from sparc2d.workflow.cluster.resources import check_submittable
from sparc2d.workflow.cluster.slurm import Slurm
from sparc2d.workflow.freshness.file_records import Records
from sparc2d.workflow.freshness.guard import Guard
from sparc2d.workflow.freshness.ledger import Ledger
from sparc2d.workflow.freshness.map_pixel import note_map_pixel
from sparc2d.workflow.freshness.recipes import Recipes
from sparc2d.workflow.freshness.stepping import load_as_begun, note_stepping
from sparc2d.workflow.invocation import Invocation
from sparc2d.workflow.outdir_lock import lock_outdir
from sparc2d.workflow.report_highlights import opening_html
from sparc2d.workflow.template import TEMPLATE
from sparc2d.workflow.workers import client, forkserver

P = ParamSpec("P")
T = TypeVar("T")
STEPS_WORTH_A_SERVER = 4  # in a cluster job; the server takes as long to start as three steps

# While `read_ledger` has Snakemake read the rules: the campaign, and where the ledger is to go.
_reading: ContextVar[tuple[Campaign, list[Ledger]]] = ContextVar("reading")


def say(message: str) -> None:
    """Print a line for the user among Snakemake's own."""
    print(f"sparc2d: {message}", file=sys.stderr, flush=True)


def one_message(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function so that our errors end Snakemake with a message, and no traceback."""

    @wraps(function)
    def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            return function(*arguments, **options)
        except Sparc2dError as error:
            say(f"error: {error}")
            sys.exit(1)
        except PermissionError as error:
            say(f"error: {fault_of_machine(error)}")
            sys.exit(1)

    return wrapper


class Session:
    """A Session holds the campaign, its ledger and the guard of users' files for one Snakefile.

    `workflow`, `config` and `rules` are the Snakefile's globals of those names.
    """

    @one_message
    def __init__(self, workflow: Any, config: dict[str, Any], rules: Any) -> None:
        sys.setrecursionlimit(100 * MAX_ITERATIONS)  # a preview recurses along the iterations
        collect_less()
        # By name, so that a rule's command does not change with the place of the environment.
        os.environ.update(SPARC2D_PYTHON=sys.executable, SPARC2D_CLIENT=client.__file__)
        self.invocation = Invocation(workflow)
        self._begun = False
        self._snakefile_config = config
        self._slurm: Slurm | None = None
        self._began_ns = math.inf  # when this run locked the output folder

        callers_campaign, ledgers = _reading.get((None, []))
        self.campaign = callers_campaign or Campaign(self._load_config(config))
        outdir = self.campaign.out
        self.ledger = Ledger(Recipes(rules), Records(outdir), outdir)
        self.guard = Guard(self.campaign.config, self.ledger)
        self.campaign.is_out_of_date = self._is_out_of_date
        ledgers.append(self.ledger)

        if self.invocation.is_main and not callers_campaign:
            if not terminal.wants_full_log(self.invocation):
                terminal.filter_terminal(terminal.is_not_routine)
            self.campaign.design.skims = self.invocation.is_dry_run
            self.campaign.check()
            for line in self.campaign.remarks():
                say(line)

    def _load_config(self, overrides: Mapping[str, Any]) -> Config:
        """Return the config. `overrides` is what Snakemake made of --configfile and --config."""
        if self.invocation.config_files:
            for path in self.invocation.config_files:
                read_yaml(path)  # Snakemake has merged them already, but misses repeated keys
            return load_as_begun(overrides=overrides)
        if DEFAULT_CONFIG.exists():
            return load_as_begun(DEFAULT_CONFIG, overrides=overrides)

        # The Snakefile is in another folder, as with --directory or --snakefile.
        missing = f"{Path.cwd()} has no {DEFAULT_CONFIG}"
        beside_snakefile = Path(self.invocation.snakefile_folder, DEFAULT_CONFIG)
        if beside_snakefile.exists():
            files = [beside_snakefile]
            used = str(beside_snakefile)
        elif overrides:
            files = []
            used = "the defaults and --config"
        else:
            raise InputError(f"{missing}; name a config with --configfile")
        if self.invocation.is_main:
            say(f"{missing}, so using {used}")
        return load_as_begun(*files, overrides=overrides)

    def begin(self) -> None:
        """Prepare for what Snakemake is to do, once it knows that and before it builds the DAG."""
        if self.invocation.inspects:  # the report's template can see nothing else
            self._snakefile_config["opening_html"] = partial(opening_html, self.campaign)
        if self._begun:
            return
        self._begun = True
        if not self.invocation.is_main:
            self._begin_cluster_job()
            return
        self.ledger.forced = self.invocation.forces
        self.ledger.tolerates_damage = self.invocation.inspects
        self.guard.skims = self.invocation.is_dry_run
        atexit.register(self.ledger.records.save)
        if self.invocation.deletes and self.campaign.out.is_dir():
            lock_outdir(self.campaign.out)
        if self.invocation.runs:
            self._begin_run()

    def _begin_cluster_job(self) -> None:
        """Prepare the Snakemake that a cluster job has started to run the job's steps."""
        self.invocation.lift_default_rate_limit()  # its last timer would hold the job for a second
        rules = [rule for rule, _ in self.invocation.jobs]
        if len(rules) >= STEPS_WORTH_A_SERVER:
            forkserver.start(self.campaign.design.experiment, rules)

    def _begin_run(self) -> None:
        """Prepare the user's own Snakemake to run or submit jobs, and lock the output folder."""
        invocation = self.invocation
        if invocation.submits:
            check_submittable(self.campaign, Path.cwd(), sys.executable)
            if invocation.executor == "slurm":
                self._slurm = Slurm(say, invocation.asks_for_arrays)
        else:
            invocation.lift_default_rate_limit()
        self._began_ns = lock_outdir(self.campaign.out)
        self.ledger.keyless.grants = True
        if invocation.hides_progress:  # Snakemake would still print two lines for every job
            terminal.filter_terminal(terminal.is_news)
        elif not terminal.wants_full_log(invocation):
            terminal.filter_terminal(terminal.is_news_or_names_log)

    def start(self) -> None:
        """Prepare for the first job, once Snakemake has found that there are jobs to run."""
        self.ledger.records.save()
        note_stepping(self.campaign.config)
        note_map_pixel(self.campaign.config)
        if not self.invocation.submits:
            forkserver.start(self.campaign.design.experiment)

    def _is_out_of_date(self, path: str) -> bool:
        """Return whether a file exists that the config would make differently."""
        if not Path(path).exists():
            return False
        # The run's own ledger judged the files before the run changed them.
        ledger = Ledger(self.ledger.recipes, self.ledger.records, self.campaign.out)
        return bool(ledger.why_stale(path))

    def failures(self) -> str:
        """Return what this run's failed steps said, each message once, as Snakemake buries it."""
        messages = []
        logs = Path(self.campaign.path("logs")).rglob("*.log")
        for log in sorted(logs):
            with suppress(OSError):
                if log.stat().st_mtime_ns >= self._began_ns:
                    messages.append(_message_in(log))
        if self._slurm:
            messages.append(self._slurm.failure())
        distinct = dict.fromkeys(message for message in messages if message)
        return "\n".join(distinct)


def _message_in(log: Path) -> str:
    """Return a job's log without the line of its costs."""
    lines = log.read_text().splitlines()
    return "\n".join(line for line in lines if not line.startswith('{"rule"'))


def out_of_date(campaign: Campaign) -> dict[str, str]:
    """Return a line for each result that the config would make again, by the result's path."""
    if not campaign.out.is_dir():
        return {}
    ledger = read_ledger(campaign)
    lines: dict[str, str] = {}
    for result in campaign.targets():
        paths = [result]
        if result.endswith("inversion.nc"):  # which is written last, so look at its state too
            paths += ledger.recipes.of_file(result).inputs["state"]
        for path in filter(os.path.exists, paths):
            reason = ledger.why_made(path)
            if reason:
                lines.setdefault(result, f"{path} is out of date: {reason}")
    ledger.records.save()
    return lines


def read_ledger(campaign: Campaign) -> Ledger:
    """Return the ledger of a campaign, for which Snakemake reads the rules but builds no DAG."""
    from snakemake.api import SnakemakeApi
    from snakemake.settings.types import OutputSettings, ResourceSettings

    ledgers: list[Ledger] = []
    token = _reading.set((campaign, ledgers))
    try:
        with SnakemakeApi(OutputSettings(dryrun=True)) as api:
            api.workflow(ResourceSettings(cores=1), snakefile=TEMPLATE / "Snakefile").dag()
    finally:
        _reading.reset(token)
    return ledgers[0]
