"""This module prints a run's stages, and keeps the rest of Snakemake's log off the terminal.

Snakemake reports each job to Python's `logging`, with the fields that it documents for its logger
plugins. Its own log file still gets every line, and the terminal gets every warning and error.
"""

import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from sparc2d.workflow.invocation import Invocation
from sparc2d.workflow.stages import DRAWING, ITERATING, TARGET_RULES, stage_of
from sparc2d.workflow.time_left import TimeLeft, duration

FULL_LOG = "SPARC2D_FULL_LOG"  # if this environment variable is set, nothing is kept off
SILENCE_S = 30.0  # after so long without a line, a run says what it is doing
_SILENT_SHARE = 0.05  # a long run stays silent for this share of the time that it has run
_SNAKEMAKE_LOGGER = "snakemake.logging"
_CHECKPOINT_NOTE = "DAG of jobs will be updated"
_NEWS = ("Nothing to be done", "Elapsed time")


def wants_full_log(invocation: Invocation) -> bool:
    """Return whether the user has asked for all of Snakemake's lines on the terminal."""
    return invocation.asks_for_details or bool(os.environ.get(FULL_LOG))


def filter_terminal(shows: Callable[[logging.LogRecord], bool]) -> None:
    """Let only some of Snakemake's lines reach the terminal. Its log file still gets all."""
    for handler in logging.getLogger(_SNAKEMAKE_LOGGER).handlers:
        is_stream = isinstance(handler, logging.StreamHandler)
        if is_stream and not isinstance(handler, logging.FileHandler):
            handler.addFilter(shows)


def is_not_routine(record: logging.LogRecord) -> bool:
    """Return whether a line is other than Snakemake's heading, or its note on every checkpoint."""
    is_heading = getattr(record, "event", None) == "workflow_started"
    return not is_heading and not str(record.msg).startswith(_CHECKPOINT_NOTE)


def is_news(record: logging.LogRecord) -> bool:
    """Return whether a line is a warning, an error, or one of those that end a run."""
    return record.levelno != logging.INFO or str(record.msg).startswith(_NEWS)


def is_news_or_names_log(record: logging.LogRecord) -> bool:
    """Return whether a line is news, or says which file holds the lines that are left out."""
    return is_news(record) or str(record.msg).startswith("Complete log")


@dataclass(frozen=True)
class RunningJob:
    """A RunningJob is one that Snakemake has started or submitted, and not yet seen end."""

    rule: str
    model: str  # "" if the job serves all models
    started_s: float

    @property
    def doing(self) -> str:
        """Return the job's stage, after the name of its model."""
        stage = stage_of(self.rule)
        if self.model and stage != DRAWING:
            return f"{self.model}: {stage}"
        return stage


class StageReporter(logging.Handler):
    """A StageReporter prints a line when a stage begins, and another if the stage lasts long.

    `on_listed` is called with the number of each rule's jobs, once Snakemake has listed them.
    """

    def __init__(self, time_left: TimeLeft, on_listed: Callable[[dict[str, int]], None]) -> None:
        super().__init__()
        self.time_left = time_left
        self.on_listed = on_listed
        self.is_silent = False  # if True, it only keeps the time that is left up to date
        self._running: dict[int, RunningJob] = {}  # by Snakemake's number for the job
        self._ended: Counter[str] = Counter()  # by rule
        self._announced: set[str] = set()
        self._began_s = time.monotonic()
        self._spoke_s = self._began_s
        self._has_ended = threading.Event()

    def listen(self) -> None:
        """Begin to follow Snakemake's log."""
        logging.getLogger(_SNAKEMAKE_LOGGER).addHandler(self)

    def say(self, line: str) -> None:
        """Print a line of progress."""
        self._spoke_s = time.monotonic()
        print(line, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        """Take note of one line of Snakemake's log."""
        fields = vars(record)
        event = fields.get("event")
        if event == "run_info" and "stats" in fields:
            self.on_listed(fields["stats"])
            if not self.is_silent:
                threading.Thread(target=self._break_silences, daemon=True).start()
        elif event == "job_info":
            model = fields["wildcards"].get("model", "")
            self._start(fields["jobid"], RunningJob(fields["rule_name"], model, time.monotonic()))
        elif event == "job_finished" and fields["job_id"] in self._running:
            job = self._running.pop(fields["job_id"])
            self._ended[job.rule] += 1
            self.time_left.job_ended(job.rule, time.monotonic() - job.started_s)
        elif event == "job_error":
            self._running.pop(fields["jobid"], None)

    def close(self) -> None:
        """Stop breaking silences. Snakemake calls this when it ends."""
        self._has_ended.set()
        super().close()

    def _start(self, number: int, job: RunningJob) -> None:
        """Note that a job has started, and announce its stage if it is the first of that."""
        if job.rule in TARGET_RULES:
            return
        self._running[number] = job
        stage = stage_of(job.rule)
        if self.is_silent or stage == ITERATING:  # each iteration gets a line when it ends
            return
        if stage in self._announced or job.doing in self._announced:
            return
        self._announced.add(job.doing)
        self.say(f"{job.doing}, {self.time_left}")

    def _break_silences(self) -> None:
        """Say how far the oldest running job's stage has got, whenever a silence has lasted."""
        while not self._has_ended.wait(SILENCE_S / 10):
            now_s = time.monotonic()
            allowed_s = max(SILENCE_S, _SILENT_SHARE * (now_s - self._began_s))
            assert self.lock is not None
            with self.lock:  # which `logging` holds during `emit`
                if self._running and now_s - self._spoke_s > allowed_s:
                    self.say(self._still_running(now_s))

    def _still_running(self, now_s: float) -> str:
        """Return a line such as "sun: simulating cubes, 2 of 6 done, about 4 min left"."""
        job = min(self._running.values(), key=lambda running: running.started_s)
        ended = self._ended[job.rule]
        total = ended + self.time_left.jobs[job.rule]
        if total > 1 and stage_of(job.rule) != ITERATING:
            return f"{job.doing}, {ended:,} of {total:,} done, {self.time_left}"
        return f"{job.doing}, a job has run for {duration(now_s - job.started_s)}, {self.time_left}"
