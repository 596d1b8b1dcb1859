"""This module holds `sparc2d.run`, which takes a config and returns the inversion as a Dataset."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

import xarray as xr
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from sparc2d.api.arguments import ConfigLike, chosen_model
from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.base.errors import InputError
from sparc2d.config import held
from sparc2d.inversion.error_bars import error_bars
from sparc2d.inversion.loop import Watcher, invert
from sparc2d.storage import Report, provenance
from sparc2d.storage.datasets import as_dataset


def run(config: ConfigLike, model: str | None = None, *, progress: bool = True) -> xr.Dataset:
    """Invert one model in this process, and return the result without writing it.

    The numbers are those of a campaign, bit for bit. Calls from several threads take turns.

    Parameters
    ----------
    config : path or dict
        A YAML file, or a dict with the same keys. In a dict, a model's `cubes`, `stack_file`,
        `flow_file` and `surface_file` may be xarray objects in place of files.
    model : str, optional
        The model's name. It may be left out if the config's `invert` names only one.
    progress : bool
        Whether to show a progress bar, and print the stop reason and the warnings.

    Returns
    -------
    xarray.Dataset
        What inversion.nc would hold. Lengths and the stream function are in Mm, speeds in m/s
        and travel times in s. Each variable has the attribute `units`.

    Examples
    --------
    >>> result = sparc2d.run("config/config.yaml", "SG2")
    >>> outflow_m_s = result.vx_best.sel(z=0, method="nearest")
    """
    datasets = _run(config, model, progress, with_errors=False)
    return datasets["inversion"]


def run_with_errors(
    config: ConfigLike, model: str | None = None, *, progress: bool = True
) -> tuple[xr.Dataset, xr.Dataset]:
    """Invert one model as `run` does, and find its error bands too.

    The model must use the method born-bfgs, with noise or a prior.

    Parameters
    ----------
    config, model, progress
        As for `run`.

    Returns
    -------
    result : xarray.Dataset
        What inversion.nc would hold.
    errors : xarray.Dataset
        What errors.nc would hold. Each band is one standard deviation, in its quantity's unit.

    Examples
    --------
    >>> result, errors = sparc2d.run_with_errors({"noise": {"supergranules": 10_000}}, "SG2")
    >>> band_m_s = errors.vx_sigma_total
    """
    datasets = _run(config, model, progress, with_errors=True)
    return datasets["inversion"], datasets["errors"]


@alone_on_one_blas_thread()
@held.holding()
def _run(
    config: ConfigLike, model: str | None, progress: bool, with_errors: bool
) -> dict[str, xr.Dataset]:
    """Return the inversion and, if they are asked for, its errors, by the kind of each result."""
    design, case = chosen_model(config, model)
    if with_errors and not case.has_errors:
        raise InputError(
            f"{case.name} has no error bars: they need born-bfgs, with noise or a prior"
        )
    design.verify([case])

    with _progress_bar(case.name, case.optimizer.max_iterations, shown=progress) as watch:
        inversion, fit = invert(design, case, design.config.threads or 1, watch)
        reports = {"inversion": inversion}
        if with_errors and fit:
            reports["errors"] = error_bars(case.name, fit)
    if progress:
        _print_outcome(case.name, inversion)

    settings = json.loads(json.dumps(design.of_whole_inversion(case)))  # as a job would get them
    origin = provenance.describe(settings, held.files_on_disk(settings))
    datasets = {}
    for kind, report in reports.items():
        datasets[kind] = as_dataset(kind, report.variables, report.attrs | origin)
    return datasets


def _print_outcome(name: str, inversion: Report) -> None:
    """Print why an inversion stopped, and its warnings."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    console.print(f"{name}: {inversion.attrs['stop_reason']}")
    for warning in read_warnings(inversion.attrs):
        console.print(f"  warning: {warning}")


@contextmanager
def _progress_bar(name: str, iterations: int, shown: bool) -> Iterator[Watcher]:
    """Yield a function that shows what the inversion is doing, and how many iterations are done."""
    bar = Progress(
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        disable=not shown,
    )
    with bar:
        task = bar.add_task(name, total=iterations)

        def watch(doing: str, done: int) -> None:
            bar.update(task, description=f"{name}: {doing}", completed=done)

        yield watch
