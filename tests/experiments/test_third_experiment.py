"""An experiment that the package has never heard of is inverted by its loop and by its steps."""

from pathlib import Path

import numpy as np
import pytest
from campaigns import tiny
from gauges import GaugesDesign

from sparc2d import storage
from sparc2d.config import load_config
from sparc2d.config.cases import resolve_cases
from sparc2d.inversion.loop import invert
from sparc2d.steps.job import JobContext


@pytest.fixture(scope="module")
def inverted(tmp_path_factory):
    config = load_config(overrides=tiny(outdir=str(tmp_path_factory.mktemp("gauges"))))
    design, case = GaugesDesign(config), resolve_cases(config)["cell"]
    return design, case, invert(design, case)[0].as_result(Path())


def test_the_loop_recovers_the_flow(inverted):
    result = inverted[-1]
    error = result["psi_best"] - result["psi_true"]
    assert result["chi"][-1] < 1e-3 * result["chi"][0]
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(result["psi_true"])


def test_the_steps_take_the_same_path(inverted):
    design, case, result = inverted

    def run(rule, settings, inputs, output=None):
        output = Path(output or design.path(f"{rule}.nc"))
        output.parent.mkdir(parents=True, exist_ok=True)
        paths = {name: list(map(Path, each)) for name, each in inputs.items()}
        JobContext({**settings, "experiment": design.experiment}, paths, output).run(rule)
        return [output]

    for rule, output, settings, inputs in design.set_up(case):
        run(rule, settings, inputs, output)
    data, given = {"data": design.data_files(case)}, {"grid": [design.grid_file()]}
    born = run("born", design.born(case), given)
    given["model"] = run("model", design.model(case), design.model_inputs(case))
    jacobian = run("jacobian", {}, given | data | {"born": born})
    for _ in result["chi"]:
        measured = run(
            "measure", {}, data | {"record": run("forward", design.simulation(0), given)}
        )
        kernels = run("adjoint", design.simulation(0), given | {"measured": measured})
        kernel = run("kernel", {}, given | {"measured": measured, "kernels": kernels})
        inputs = given | {"kernel": kernel, "jacobian": jacobian}
        given["state"] = run("update", design.update(case), inputs)
    np.testing.assert_array_equal(storage.read(*given["state"])["chi"], result["chi"])
