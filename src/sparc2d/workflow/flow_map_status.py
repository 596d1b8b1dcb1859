"""This module reads from a model's files which of its tiles are mapped, and what they warn of."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sparc2d.base.coded_warnings import read_warnings
from sparc2d.base.errors import InputError
from sparc2d.pipeline.flow_map_summary import failed_checks, why_left_out
from sparc2d.storage import provenance

MOST_WARNINGS = 20  # of one model, that are printed; its table has them all


@dataclass
class FlowMapStatus:
    """A FlowMapStatus says how far a model's flow maps have got."""

    tiles: int
    mapped: list[str] = field(default_factory=list)  # the files that hold a flow, and are current
    counts: Counter[str] = field(default_factory=Counter)  # of the tiles that need a remark
    # Each of these lines begins with its cube's name.
    grave_warnings: list[str] = field(default_factory=list)  # failed checks, and cubes left out
    other_warnings: list[str] = field(default_factory=list)
    off_centre: int = 0  # the tiles that warn of the centre-to-limb effect, as nearly all do

    @classmethod
    def of(cls, paths: Sequence[str], is_out_of_date: Callable[[str], bool]) -> "FlowMapStatus":
        """Return the status of these files of flow maps, from their attributes alone."""
        status = cls(tiles=len(paths))
        for path in paths:
            if not Path(path).exists():
                continue
            try:
                if is_out_of_date(path):
                    status.counts["out of date"] += 1
                else:
                    status._add(path)
            except InputError as error:
                status.counts["damaged"] += 1
                status.grave_warnings.append(str(error))
        return status

    def _add(self, path: str) -> None:
        """Count a flow map that is up to date, and note its warnings."""
        attrs = provenance.attributes(path)
        reason = why_left_out(attrs)
        if reason:
            self.counts["left out"] += 1
            self.grave_warnings.append(f"{attrs['cube_files']} is left out: {reason}")
            return
        self.mapped.append(path)
        failed = failed_checks(attrs)
        if failed:
            self.counts["with a failed check"] += 1
        for warning in read_warnings(attrs):
            if warning.code == "centre_to_limb":
                self.off_centre += 1
                continue
            lines = self.grave_warnings if warning in failed else self.other_warnings
            lines.append(f"{Path(path).stem}: {warning}")

    @property
    def is_begun(self) -> bool:
        """Return whether any of the flow maps is on disk."""
        return bool(self.mapped or self.counts)

    def verdict(self) -> str:
        """Return a line such as "3 of 4 tiles mapped, 1 left out"."""
        unit = "tile" if self.tiles == 1 else "tiles"
        parts = [f"{len(self.mapped):,} of {self.tiles:,} {unit} mapped"]
        parts += [f"{count:,} {remark}" for remark, count in sorted(self.counts.items())]
        return ", ".join(parts)

    def warnings(self) -> list[str]:
        """Return the first few warnings. Failed checks and cubes that are left out come first."""
        lines = list(self.grave_warnings)
        if self.off_centre:
            lines.append(
                f"the centre-to-limb effect is in {self.off_centre:,} of the flow maps. The total "
                "errors allow for it, and only mean flows can remove it"
            )
        lines += self.other_warnings
        if len(lines) <= MOST_WARNINGS:
            return lines
        rest = f"{len(lines) - MOST_WARNINGS:,} more warnings are in flow_maps.csv"
        return [*lines[:MOST_WARNINGS], rest]


def mean_flow_status(path: str, is_out_of_date: Callable[[str], bool]) -> tuple[str, list[str]]:
    """Return a line on a file of mean flows, and its warnings. The line is "" if there is none."""
    if not Path(path).exists():
        return "", []
    try:
        if is_out_of_date(path):
            return "the mean flows are out of date", []
        attrs = provenance.attributes(path)
    except InputError as error:
        return "the mean flows are damaged", [str(error)]
    reason = why_left_out(attrs)
    if reason:
        return "there are no mean flows", [reason]
    verdict = f"mean flows, with the centre-to-limb effect {attrs['centre_to_limb_effect']}"
    return f"{verdict}: {path}", list(read_warnings(attrs))


def flow_stack_status(path: str, is_out_of_date: Callable[[str], bool]) -> tuple[str, list[str]]:
    """Return a line on a stack of flow maps, and its warnings. The line is "" if there is none."""
    try:
        if not Path(path).exists() or is_out_of_date(path):
            return "", []
        attrs = provenance.attributes(path)
    except InputError as error:
        return "the stack of flow maps is damaged", [str(error)]
    verdict = f"the mean flow about {attrs['cells']} {attrs['centred_on']}: {path}"
    return verdict, list(read_warnings(attrs))
