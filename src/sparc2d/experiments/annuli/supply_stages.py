"""The stages that fetch a model's cubes, track them, and delete what was downloaded.

Snakemake deletes the output of a job that fails or runs again, so a download cannot be one. The
output is a link to it. If the download is deleted, the link counts as missing, and it is fetched
again only if it is needed. Where there is nothing to link to, a note that says why takes its place.
"""

import os
import sys
from pathlib import Path
from typing import Any

from sparc2d.base.errors import InputError, StorageError
from sparc2d.cubes.jsoc.downloads import Downloads
from sparc2d.experiments.annuli.supply import selection_of
from sparc2d.experiments.step_context import StepContext
from sparc2d.storage import atomically
from sparc2d.storage.provenance import USERS_FILES

_NO_CUBE = b"sparc2d has no cube here: "
_LISTING = ".sparc2d-frames"  # in a folder of cut-outs, the names of those that were fetched


def fetch(stage: StepContext[Any]) -> None:
    from sparc2d.cubes.jsoc.fetching import Fetch, found_on_disk
    from sparc2d.cubes.jsoc.server import Server

    selection, options = selection_of(stage.settings), stage.settings["downloads"]
    downloads = Downloads(Path(options["folder"]))
    if not (files := found_on_disk(selection, downloads)):
        work = Fetch(Server(None, None, 60 * options["wait_minutes"]), downloads, _say)
        work.server.check_email()
        work.look([selection])
        if not work.listed[selection]:
            again = f"`snakemake --forcerun {stage.output}` asks again"
            return _write_note(stage.output, f"{work.warnings[0]}; {again}")
        _say(work.forecast())
        work.run()
        files = work.files
        for warning in work.warnings:
            _say(f"warning: {warning}")
    target = files[0]
    if selection.is_cut_out:
        with atomically(target := files[0].with_name(_LISTING)) as partial:
            partial.write_text("\n".join(path.name for path in files))
    try:
        stage.output.unlink(missing_ok=True)
        stage.output.symlink_to(os.path.relpath(target.resolve(), stage.output.parent.resolve()))
    except OSError as error:
        raise StorageError(f"cannot link {stage.output} to {target}: {error.strerror}") from None


def track(stage: StepContext[Any]) -> None:
    from sparc2d.cubes.headers.tiles import Tile
    from sparc2d.cubes.tracking import tracker
    from sparc2d.cubes.tracking.series import NoDataError

    options = dict(stage.settings["tracking"])
    ((lon_deg, lat_deg),) = stage.settings["tiles"].values()
    how = tracker.Options(
        rejected_bits=options.pop("reject_quality"), positive=options.pop("positive")
    )
    frames = stage.inputs.get(USERS_FILES, [])
    if links := stage.inputs.get("fetched"):
        if reason := why_absent(links[0]):
            return _write_note(stage.output, reason)
        frames = _listed_frames(links[0].resolve())
    try:
        made = tracker.track(frames, [Tile(lon_deg, lat_deg, **options)], [stage.output], how)
    except NoDataError as error:  # as in an eclipse; `stack.bad_cubes` says whether to go on
        return _write_note(stage.output, str(error))
    for warning in made.warnings:
        _say(f"warning: {stage.output.stem}: {warning}")


def discard(stage: StepContext[Any]) -> None:
    selection = selection_of(stage.settings)
    downloads = Downloads(Path(stage.settings["downloads"]["folder"]))
    if selection.is_cut_out:
        (downloads.folder / selection.file(0).with_name(_LISTING)).unlink(missing_ok=True)
    downloads.delete(filter(selection.time_of, downloads.names()))
    with atomically(stage.output) as partial:
        partial.write_text(f"The downloads of {selection} were deleted, as the config asks.\n")


def cube_at(path: Path) -> Path:
    """The file that an output of these stages stands for."""
    if reason := why_absent(path):
        raise InputError(reason)
    return path.resolve() if path.is_symlink() else path


def why_absent(path: Path) -> str:
    with path.open("rb") as file:
        return file.read().decode().strip() if file.read(len(_NO_CUBE)) == _NO_CUBE else ""


def _write_note(path: Path, reason: str) -> None:
    with atomically(path) as partial:
        partial.write_bytes(_NO_CUBE + reason.encode(errors="replace") + b"\n")


def _listed_frames(listing: Path) -> list[Path]:
    frames = [listing.with_name(name) for name in listing.read_text().splitlines()]
    if gone := [path for path in frames if not path.exists()]:
        listing.unlink()
        raise InputError(f"{gone[0]} has been deleted; run again, and it will be fetched")
    return frames


def _say(line: str) -> None:
    print(f"sparc2d: {line}", file=sys.stderr, flush=True)
