"""This module reads from a model's files how far its inversion has got."""

from pathlib import Path

from sparc2d import storage
from sparc2d.fitting import verdicts
from sparc2d.storage import Result, provenance

PROGRESS = ("chi", "accepted", "capped")  # the variables of a state that `stop_reason` needs

UNKNOWN = "-"  # stands in the table for a value that a model does not have


def stop_reason(state: Result, tolerance: float, max_iterations: int) -> str:
    """Return why the inversion ends at this state, or "" if it goes on."""
    chi = state["chi"]
    verdict = str(state.attrs["verdict"])
    capped = state["capped"] if "capped" in state else 0 * chi  # format 1 has none
    return verdicts.stop_reason(verdict, chi, state["accepted"], capped, tolerance, max_iterations)


def read_progress(path: str | Path) -> Result:
    """Read just enough of a state file for `stop_reason`."""
    return storage.read(path, only=PROGRESS)


def model_status(folder: Path, tolerance: float, max_iterations: int) -> dict[str, str]:
    """Return the row of `sparc2d status` for the model whose results are in this folder."""
    row = {
        "iterations": "0",
        "chi": UNKNOWN,
        "kappa_L2[psi]": UNKNOWN,
        "stop reason": "not started",
    }
    last: Path | None = None
    for iteration in range(max_iterations):
        path = folder / "iterations" / f"{iteration:03d}" / "state.nc"
        if not path.exists():
            break
        state = read_progress(path)
        if last and not _follows(state, last):
            break
        last = path
        reason = stop_reason(state, tolerance, max_iterations)
        best_chi = state["chi"][state["accepted"] > 0][-1]
        row |= {
            "iterations": str(iteration + 1),
            "chi": f"{best_chi:.4g}",
            "stop reason": reason or "unfinished",
        }
        if reason:
            break
    path = folder / "inversion.nc"
    if last and path.exists():
        result = storage.read(path, only=("kappa_L2",))
        if "kappa_L2" in result and _follows(result, last):
            kappa = result["kappa_L2"]  # (iteration, field), with psi first
            best = result.attrs["best_iteration"]
            row["kappa_L2[psi]"] = f"{kappa[best, 0]:.2e}"
    return row


def _follows(result: Result, state: Path) -> bool:
    """Return whether a result was made from that state, and is not left from an earlier run."""
    values = provenance.attributes(state).get("values_sha256", "none")
    same_values = values in result.attrs.get("input_values_sha256", "")
    return same_values or provenance.checksum(state) in result.attrs["input_sha256"]
