"""Steps that draw results."""

from matplotlib.figure import Figure

from sparc2d.plots import style
from sparc2d.plots.summary import summary as draw_summary
from sparc2d.steps.job import Job
from sparc2d.storage import atomically


def summary(job: Job) -> None:
    _save(job, draw_summary(job.one("inversion"), job.settings["weighted"]))


def _save(job: Job, drawn: Figure) -> None:
    with atomically(job.output) as partial:
        style.save(drawn, partial, job.settings["dpi"])
