"""One reading of the Snakefile: its campaign, and what is set up around a run."""

import atexit
import errno
import fcntl
import logging
import math
import os
import socket
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from sparc2d.base.errors import InputError, Sparc2dError, StorageError
from sparc2d.base.startup import collect_less
from sparc2d.config import Config
from sparc2d.config.loading import read_yaml
from sparc2d.config.schema import MAX_ITERATIONS
from sparc2d.workflow.campaign import DEFAULT_CONFIG, Campaign
from sparc2d.workflow.cluster.resources import check_submittable
from sparc2d.workflow.cluster.slurm import Slurm
from sparc2d.workflow.freshness.file_records import Records
from sparc2d.workflow.freshness.guard import Guard
from sparc2d.workflow.freshness.ledger import Ledger
from sparc2d.workflow.freshness.recipes import Recipes
from sparc2d.workflow.freshness.stepping import load_as_begun, note_stepping
from sparc2d.workflow.invocation import Invocation
from sparc2d.workflow.report_highlights import opening_html
from sparc2d.workflow.template import TEMPLATE
from sparc2d.workflow.workers import client, forkserver

P = ParamSpec("P")
T = TypeVar("T")
STEPS_WORTH_A_SERVER = 4  # in a cluster job; the server takes as long to start as three steps

# While `read_ledger` has Snakemake read the rules: the campaign, and where the ledger is to go.
_reading: ContextVar[tuple[Campaign, list[Ledger]]] = ContextVar("reading")
_locks: dict[Path, int] = {}  # the open file that holds each output folder


def say(message: str) -> None:
    print(f"sparc2d: {message}", file=sys.stderr, flush=True)


def one_message(function: Callable[P, T]) -> Callable[P, T]:
    """A decorator with which our errors end Snakemake with a message, and no traceback."""

    @wraps(function)
    def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            return function(*arguments, **options)
        except Sparc2dError as error:
            say(f"error: {error}")
            sys.exit(1)

    return wrapper


class Session:
    @one_message
    def __init__(self, workflow: Any, config: dict[str, Any], rules: Any) -> None:
        sys.setrecursionlimit(100 * MAX_ITERATIONS)  # a preview recurses along the iterations
        collect_less()
        # By name, so that a rule's command does not change with the place of the environment.
        os.environ.update(SPARC2D_PYTHON=sys.executable, SPARC2D_CLIENT=client.__file__)
        self.invocation, self._begun = Invocation(workflow), False
        self._snakefile_config = config
        self._slurm: Slurm | None = None
        self._began_ns = math.inf  # when this run claimed the output folder
        given, ledgers = _reading.get((None, []))
        self.campaign = given or Campaign(self._config(config))
        self.ledger = Ledger(Recipes(rules), Records(self.campaign.out), self.campaign.out)
        self.guard = Guard(self.campaign.config, self.ledger)
        self.campaign.is_out_of_date = self._is_out_of_date
        ledgers.append(self.ledger)
        if self.invocation.is_main and not given:
            self.campaign.design.skims = self.invocation.is_dry_run
            self.campaign.check()
            for line in self.campaign.remarks():
                say(line)

    def _config(self, given: Mapping[str, Any]) -> Config:
        if files := self.invocation.config_files:
            for path in files:
                read_yaml(path)  # Snakemake has merged them already, but misses repeated keys
            return load_as_begun(overrides=given)
        if DEFAULT_CONFIG.exists():
            return load_as_begun(DEFAULT_CONFIG, overrides=given)
        # As with --directory or --snakefile.
        missing = f"{Path.cwd()} has no {DEFAULT_CONFIG}"
        beside = Path(self.invocation.snakefile_folder, DEFAULT_CONFIG)
        if not given and not beside.exists():
            raise InputError(f"{missing}; name a config with --configfile")
        if self.invocation.is_main:
            say(f"{missing}, so using {beside if beside.exists() else 'the defaults and --config'}")
        return load_as_begun(*filter(Path.exists, [beside]), overrides=given)

    def begin(self) -> None:
        """Runs once Snakemake knows what it is to do, and before it builds the DAG."""
        if self.invocation.inspects:  # the report's template can see nothing else
            self._snakefile_config["opening_html"] = partial(opening_html, self.campaign)
        if self._begun:
            return
        self._begun, invocation = True, self.invocation
        if not invocation.is_main:
            invocation.lift_default_rate_limit()  # its last timer would hold the job for a second
            if len(invocation.jobs) >= STEPS_WORTH_A_SERVER:
                forkserver.start(self.campaign.design.experiment, (r for r, _ in invocation.jobs))
            return
        self.ledger.forced, self.ledger.tolerates_damage = invocation.forces, invocation.inspects
        atexit.register(self.ledger.records.save)
        if invocation.deletes and self.campaign.out.is_dir():
            _claim(self.campaign.out)
        if not invocation.runs:
            return
        if invocation.submits:
            check_submittable(self.campaign, Path.cwd(), sys.executable)
            if invocation.executor == "slurm":
                self._slurm = Slurm(say, invocation.asks_for_arrays)
        else:
            invocation.lift_default_rate_limit()
        self._began_ns, self.ledger.keyless.grants = _claim(self.campaign.out), True
        if invocation.hides_progress:
            logging.getLogger("snakemake.logging").addFilter(_is_news)

    def start(self) -> None:
        """Runs when Snakemake has found that there are jobs to run."""
        self.ledger.records.save()
        note_stepping(self.campaign.config)
        if not self.invocation.submits:
            forkserver.start(self.campaign.design.experiment)

    def _is_out_of_date(self, path: str) -> bool:
        """Asks a new ledger, as the run's own judged the files before the run changed them."""
        ledger = Ledger(self.ledger.recipes, self.ledger.records, self.campaign.out)
        return Path(path).exists() and bool(ledger.why_stale(path))

    def failures(self) -> str:
        """What this run's failed steps said, each message once: Snakemake's report buries it."""
        messages: dict[str, None] = {}
        for log in sorted(Path(self.campaign.path("logs")).rglob("*.log")):
            with suppress(OSError):
                if log.stat().st_mtime_ns >= self._began_ns:
                    lines = log.read_text().splitlines()
                    messages["\n".join(x for x in lines if not x.startswith('{"rule"'))] = None
        messages[self._slurm.failure() if self._slurm else ""] = None
        return "\n".join(filter(None, messages))


def out_of_date(campaign: Campaign) -> dict[str, str]:
    """A line for each result that the config would make again, by the result's path."""
    if not campaign.out.is_dir():
        return {}
    ledger = read_ledger(campaign)
    lines: dict[str, str] = {}
    for result in campaign.targets():
        begun = [result]
        if result.endswith("inversion.nc"):  # which is written last
            begun += ledger.recipes.of_file(result).inputs["state"]
        for path in filter(os.path.exists, begun):
            if reason := ledger.why_made(path):
                lines.setdefault(result, f"{path} is out of date: {reason}")
    ledger.records.save()
    return lines


def read_ledger(campaign: Campaign) -> Ledger:
    """The ledger of a campaign, for which Snakemake reads the rules but builds no DAG."""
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


def _claim(outdir: Path) -> int:
    """Locks the output folder until this process ends, and returns the file system's time.

    Snakemake's own lock covers only runs that start in the same working directory.
    """
    try:
        outdir.mkdir(parents=True, exist_ok=True)
        with suppress(KeyError):
            os.close(_locks.pop(outdir.resolve()))  # of an earlier run through Snakemake's API
        lock = _locks[outdir.resolve()] = os.open(outdir / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some cluster file systems have no locks
            if error.errno in (errno.EAGAIN, errno.EACCES):
                holder = os.read(lock, 200).decode(errors="replace").strip()
                raise InputError(
                    f"another run is writing to {outdir} ({holder}). "
                    "Wait for it to end, or choose another outdir."
                ) from None
        if not b"process ".startswith(os.pread(lock, 8, 0)):
            raise InputError(f"will not overwrite {outdir / '.lock'}; choose another outdir")
        os.ftruncate(lock, 0)
        os.write(lock, f"process {os.getpid()} on {socket.gethostname()}\n".encode())
        return os.fstat(lock).st_mtime_ns
    except OSError as error:
        raise StorageError(
            f"cannot write {outdir} (is the disk full or read-only?): {error}"
        ) from error


def _is_news(record: logging.LogRecord) -> bool:
    """A filter on Snakemake's log, which under `--quiet progress` still has two lines a job."""
    news = ("Nothing to be done", "Elapsed time")
    return record.levelno != logging.INFO or str(record.msg).startswith(news)
