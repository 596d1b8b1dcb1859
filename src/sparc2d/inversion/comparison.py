"""Given flows put to the test: their travel times beside the data. No basis or prior enters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.config.settings import ComparisonStepSettings
from sparc2d.experiments import setup_files
from sparc2d.experiments.compared import stream_Mm
from sparc2d.experiments.data import Data
from sparc2d.experiments.interface import Experiment
from sparc2d.experiments.labels import count_curves
from sparc2d.experiments.step_context import StepContext
from sparc2d.storage import Report, Variables

FIGURES_OF_MERIT = ("chi2_per_datum", "amplitude", "amplitude_sigma")


@dataclass(frozen=True)
class Agreement:
    chi2_per_datum: float
    amplitude: float  # the factor on the predicted shifts that fits best
    amplitude_sigma: float

    @classmethod
    def of(cls, data: Data, predicted_s: Array, observed_s: Array) -> "Agreement":
        predicted, observed = data.whitened(predicted_s), data.whitened(observed_s)
        chi2, size = float(np.mean((predicted - observed) ** 2)), float(predicted @ predicted)
        if not size:
            return cls(chi2, np.nan, np.nan)
        amplitude, variance = float(predicted @ observed / size), 1.0
        if not data.noisy:  # what is left is smooth, so each curve holds one independent value
            variance = ((observed - amplitude * predicted) ** 2).sum() / count_curves(data.labels)
        return cls(chi2, amplitude, float(np.sqrt(variance / size)))


def compare(
    name: str, kind: type[Experiment], stage: StepContext[Any], flows_Mm: Mapping[str, Array]
) -> Report:
    """`flows_Mm` are stream functions on the section, by their labels."""
    data = setup_files.read_data(stage.all("data"))
    target_s = np.concatenate([source.target_s for source in data.sources])
    times_s = _times_s(kind, stage, list(flows_Mm.values()))[:, data.used]
    predicted_s, observed_s = times_s[1:] - times_s[0], target_s - times_s[0]
    found = [Agreement.of(data, each, observed_s) for each in predicted_s]
    variables: Variables = {
        **setup_files.label_variables(data.labels),
        "flow": ("flow", list(flows_Mm)),
        "predicted": ("flow measurement", predicted_s),
        "observed": ("measurement", observed_s),
        **{key: ("flow", [getattr(each, key) for each in found]) for key in FIGURES_OF_MERIT},
    }
    if data.noisy:
        variables["noise_sigma"] = ("measurement", data.sigma_s)
    attrs = {
        "model": name,
        "chi2_per_datum_at_rest": float(np.mean(data.whitened(observed_s) ** 2)),
        "warnings": "\n".join(data.warnings),
    }
    return Report(variables, attrs, "comparison")


def _times_s(kind: type[Experiment], stage: StepContext[Any], flows_Mm: Sequence[Array]) -> Array:
    """The times by (flow, measurement), starting with those of the Sun at rest.

    Each batch is measured as its data were.
    """
    batches = [
        kind.batch(replace(stage, inputs={**stage.inputs, "data": [path]}, results={}))
        for path in stage.inputs["data"]
    ]
    experiment = kind.of(stage)
    return np.array([experiment.times_s(psi, batches) for psi in (0 * flows_Mm[0], *flows_Mm)])


def described_flows_Mm(stage: StepContext[ComparisonStepSettings]) -> dict[str, Array]:
    """A model's own name stands for the truth of its data."""
    cell = stage.settings["cell"]
    return {
        label: stream_Mm(model, cell, stage.grid) if model else stage.one("truth")["psi_true"]
        for label, model in stage.settings["flows"]
    }
