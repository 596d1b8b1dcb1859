"""`sparc2d.run`: a config in, a Dataset out."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from sparc2d.base.blas_lock import alone_on_one_blas_thread
from sparc2d.base.errors import InputError
from sparc2d.config import Config, load_config
from sparc2d.config.cases import Case, resolve_cases
from sparc2d.config.loading import suggestion
from sparc2d.experiments.choice import design_for
from sparc2d.experiments.design import Design
from sparc2d.inversion.error_bars import error_bars
from sparc2d.inversion.loop import Watcher, invert
from sparc2d.storage import provenance
from sparc2d.storage.datasets import as_dataset

ConfigLike = str | os.PathLike[str] | Mapping[str, Any] | Config


def run(config: ConfigLike, model: str | None = None, *, progress: bool = True) -> xr.Dataset:
    """Invert one model in this process. No file is written.

    The numbers are those of a campaign, bit for bit. Calls from several threads take turns.

    Parameters
    ----------
    config : path or dict
        A YAML file, or a dict with the same keys.
    model : str, optional
        The model's name. It may be left out if the config's `invert` names only one.
    progress : bool
        Whether to show a progress bar, and print the stop reason and the warnings.

    Returns
    -------
    xarray.Dataset
        What inversion.nc would hold. Lengths and the stream function are in Mm, speeds in m/s
        and travel times in s. Each variable has the attribute `units`.
    """
    return _run(config, model, progress, with_errors=False)[0]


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
    """
    result, errors = _run(config, model, progress, with_errors=True)
    return result, errors


@alone_on_one_blas_thread()
def _run(
    given: ConfigLike, model: str | None, progress: bool, with_errors: bool
) -> list[xr.Dataset]:
    stages, case = chosen_model(given, model)
    config, name = stages.config, case.name
    if with_errors and not case.has_errors:
        raise InputError(f"{name} has no error bars: they need born-bfgs, with noise or a prior")
    stages.verify([case])

    with _watcher(name, case.optimizer.max_iterations, progress) as watch:
        report, fit = invert(stages, case, config.threads or 1, watch)
        reports = {"inversion": report}
        if with_errors and fit:
            reports["errors"] = error_bars(name, fit)
    if progress:
        console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
        console.print(f"{name}: {report.attrs['stop_reason']}")
        for warning in report.attrs["warnings"].splitlines():
            console.print(f"  warning: {warning}")
    settings = json.loads(json.dumps(stages.of_whole_inversion(case)))
    origin = provenance.describe(settings, map(Path, settings["files"]))
    return [as_dataset(kind, r.variables, r.attrs | origin) for kind, r in reports.items()]


def chosen_model(given: ConfigLike, model: str | None) -> tuple[Design, Case]:
    config = _load(given)
    cases = resolve_cases(config)
    if model is None and len(config.invert) != 1:
        raise InputError(f"name the model to run: one of {', '.join(config.invert or cases)}")
    name = config.invert[0] if model is None else model
    if name not in cases:
        raise InputError(f"there is no model {name}{suggestion(name, cases)}")
    return design_for(config, cases[name]), cases[name]


def _load(config: ConfigLike) -> Config:
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return load_config(overrides=plain_values(config))
    return load_config(Path(config))


def plain_values(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: plain_values(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(plain_values, value))
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def _watcher(name: str, budget: int, shown: bool) -> Iterator[Watcher]:
    text = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), text
    with Progress(*columns, console=Console(stderr=True), disable=not shown) as bar:
        task = bar.add_task(name, total=budget)
        yield lambda doing, done: bar.update(task, description=f"{name}: {doing}", completed=done)
