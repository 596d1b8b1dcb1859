from collections.abc import Callable

from sparc2d.base.arrays import Array

def instruction_sets() -> list[str]: ...

class TimeLoop:
    def __init__(
        self,
        instruction_set: str,
        threads: int,
        layer_rows: int,
        dtau: float,
        stage_dt: Array,
        steps_per_kick: int,
        first_row: Array,
        k: Array,
        coefficients: Array,
        force_row: int,
        force_weights: Array,
        record_row: int,
        record_weights: Array,
        row0: int,
        row1: int,
        carry: Array | None,
        force: Array,
        record: Array,
        mid: Array,
        planes: object = None,
        decay: Array | None = None,
        split_dt: float = 0,  # the split step, in place of the stages
        transposed: bool = False,
        nudge: float = ...,
        lag: float = ...,
        smoothing: float = 0,
    ) -> None: ...
    def advance(self, first_step: int, steps: int, meanwhile: Callable[[], None]) -> None: ...
    def snapshot_in_space(self, out: Array) -> None: ...
    def correlate(self, snapshot: Array) -> None: ...
    def products(self, out: Array) -> None: ...
    def energy(self) -> float: ...
