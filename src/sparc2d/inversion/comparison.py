"""This module sets the travel times of given flows beside the data. No basis or prior enters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparc2d.base.arrays import Array
from sparc2d.base.coded_warnings import warning_attributes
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
    """An Agreement says how well one flow's travel-time shifts match the observed ones."""

    chi2_per_datum: float
    amplitude: float  # the factor on the predicted shifts that fits best
    amplitude_sigma: float

    @classmethod
    def of(cls, data: Data, predicted_s: Array, observed_s: Array) -> "Agreement":
        """Return the misfit of the predicted shifts, and their least-squares amplitude."""
        predicted = data.whitened(predicted_s)
        observed = data.whitened(observed_s)
        chi2_per_datum = float(np.mean((predicted - observed) ** 2))
        norm_squared = float(predicted @ predicted)
        if not norm_squared:
            return cls(chi2_per_datum, np.nan, np.nan)
        amplitude = float(predicted @ observed / norm_squared)
        if data.noisy:
            variance = 1.0
        else:  # what is left is smooth, so each curve holds one independent value
            unexplained = observed - amplitude * predicted
            variance = (unexplained**2).sum() / count_curves(data.labels)
        return cls(chi2_per_datum, amplitude, float(np.sqrt(variance / norm_squared)))


def compare(
    name: str,
    experiment_class: type[Experiment],
    context: StepContext[Any],
    flows_Mm: Mapping[str, Array],
) -> Report:
    """Return the contents of comparison.nc, for stream functions on the section by their labels."""
    data = setup_files.read_data(context.all("data"))
    target_s = np.concatenate([source.target_s for source in data.sources])
    times_s = _times_s(experiment_class, context, list(flows_Mm.values()))[:, data.used]
    at_rest_s = times_s[0]
    predicted_s = times_s[1:] - at_rest_s  # (flow, measurement)
    observed_s = target_s - at_rest_s
    agreements = [Agreement.of(data, shifts_s, observed_s) for shifts_s in predicted_s]
    variables: Variables = {
        **setup_files.label_variables(data.labels),
        "flow": ("flow", list(flows_Mm)),
        "predicted": ("flow measurement", predicted_s),
        "observed": ("measurement", observed_s),
    }
    for figure in FIGURES_OF_MERIT:
        variables[figure] = ("flow", [getattr(agreement, figure) for agreement in agreements])
    if data.noisy:
        variables["noise_sigma"] = ("measurement", data.sigma_s)
    attrs = {
        "model": name,
        "chi2_per_datum_at_rest": float(np.mean(data.whitened(observed_s) ** 2)),
        **warning_attributes(data.warnings),
    }
    return Report(variables, attrs, "comparison")


def _times_s(
    experiment_class: type[Experiment], context: StepContext[Any], flows_Mm: Sequence[Array]
) -> Array:
    """Return the times by (flow, measurement), starting with those of the Sun at rest.

    Each batch is measured as its data were.
    """
    batches = []
    for path in context.inputs["data"]:
        of_batch = replace(context, inputs={**context.inputs, "data": [path]}, results={})
        batches.append(experiment_class.batch(of_batch))
    experiment = experiment_class.of(context)
    at_rest_Mm = 0 * flows_Mm[0]
    return np.array([experiment.times_s(psi_Mm, batches) for psi_Mm in (at_rest_Mm, *flows_Mm)])


def described_flows_Mm(context: StepContext[ComparisonStepSettings]) -> dict[str, Array]:
    """Return the stream function of each flow that the settings describe, by its label."""
    flows_Mm = {}
    for label, model in context.settings["flows"]:
        if model:
            flows_Mm[label] = stream_Mm(model, context.settings["cell"], context.grid)
        else:  # a model's own name stands for the truth of its data
            flows_Mm[label] = context.one("truth")["psi_true"]
    return flows_Mm
