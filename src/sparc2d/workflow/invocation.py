"""What Snakemake has been asked to do. This is the only module that looks at its `workflow`.

Snakemake settles most of this after reading the Snakefile, so ask from input functions.
"""

import os
import traceback
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from sparc2d.workflow.freshness.recipes import FileRecipe


class Invocation:
    def __init__(self, workflow: Any) -> None:
        self.workflow = workflow

    @property
    def config_files(self) -> list[str]:
        return list(self.workflow.overwrite_configfiles)

    @property
    def snakefile_folder(self) -> str:
        return str(self.workflow.basedir)

    @property
    def is_main(self) -> bool:
        """Whether the user started this Snakemake, and not another Snakemake for a cluster job."""
        return bool(self.workflow.is_main_process)

    @property
    def is_dry_run(self) -> bool:
        """Whether it was given -n. Unlike `previews`, this is known from the start."""
        return bool(self.workflow.output_settings.dryrun)

    @property
    def inspects(self) -> bool:
        """Whether this call runs no job, and only lists, draws, reports or deletes."""
        # --report-after-run builds a second DAG.
        return self.workflow.executor_plugin is None or self.workflow.dag is not self._first_dag

    @cached_property
    def deletes(self) -> bool:
        return _called_by("delete_output")

    @property
    def reports(self) -> bool:
        return _called_by("create_report")

    @property
    def draws(self) -> bool:
        """Whether it was given --dag or --rulegraph."""
        return self.inspects and bool(self.workflow.dag_settings.print_dag_as)

    @property
    def previews(self) -> bool:
        return self.draws or bool(self.workflow.dryrun)

    @property
    def runs(self) -> bool:
        return not self.inspects and not self.workflow.dryrun

    @property
    def submits(self) -> bool:
        return self.is_main and bool(self.workflow.non_local_exec)

    @property
    def on_cluster(self) -> bool:
        return self.submits or bool(self.workflow.remote_exec)

    @property
    def executor(self) -> str:
        return str(self.workflow.executor_plugin.name)

    @property
    def asks_for_arrays(self) -> bool:
        return bool(getattr(self.workflow.executor_settings, "array_jobs", None))

    @property
    def keeps_going(self) -> bool:
        return bool(self.workflow.execution_settings.keep_going)

    @property
    def cores(self) -> int:
        return int(self.workflow.cores)

    @property
    def max_threads(self) -> int | None:
        return self.workflow.resource_settings.max_threads

    @property
    def hides_progress(self) -> bool:
        return any(level.name == "PROGRESS" for level in self.workflow.output_settings.quiet or ())

    @cached_property
    def targets(self) -> set[str]:
        """The files and rules named on the command line."""
        return set(map(_as_in_rules, self.workflow.dag_settings.targets or ())) | self._rerun

    @property
    def jobs(self) -> list[tuple[str, Mapping[str, str]]]:
        """The rule and wildcards of each step of this cluster job."""
        return [(j.rulename, j.wildcards_dict) for j in self.workflow.dag_settings.target_jobs]

    def forces(self, recipe: FileRecipe) -> bool:
        """Whether it was given --forceall, --forcerun or --force."""
        options = self.workflow.dag_settings
        named = self.targets if options.forcetargets else self._rerun
        return bool(options.forceall) or recipe.rule in named or recipe.output in named

    def lift_default_rate_limit(self) -> None:
        """Steps run here need no limit on how many start in a second, and no option turns it off.

        With a limit, Snakemake sets one more repeating timer for every job for as long as others
        are waiting, and a thousand of those keep a core busy. Its API's default is None too.
        """
        settings = self.workflow.scheduling_settings
        limit = settings.max_jobs_per_timespan
        if limit and (limit.max_jobs, limit.timespan) == (100, 1):
            settings.max_jobs_per_timespan = None

    @cached_property
    def _rerun(self) -> set[str]:
        return set(map(_as_in_rules, self.workflow.dag_settings.forcerun or ()))

    @cached_property
    def _first_dag(self) -> object:
        return self.workflow.dag


def _called_by(method: str) -> bool:
    """Whether this method of Snakemake's is on the call stack.

    That is the only sign of --delete-all-output and --report, which appear in no setting.
    """
    return any(frame.f_code.co_name == method for frame, _ in traceback.walk_stack(None))


def _as_in_rules(target: str) -> str:
    return target if os.path.isabs(target) else os.path.relpath(target)  # noqa: PTH117
