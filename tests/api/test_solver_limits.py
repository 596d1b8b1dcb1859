"""A solver's setting that would give wrong waves is refused by its name, at every entrance."""

import pytest
import yaml
from campaigns import tiny
from volumes import tiny_cubes

import sparc2d
from sparc2d.base.errors import InputError
from sparc2d.cli.simulation import simulate as simulate_command
from sparc2d.config import parse_config
from sparc2d.workflow.campaign import Campaign

FLOW = {"z0_Mm": -3, "sigma_Mm": 1.5, "v0_m_s": 300}


def by_command(solver, folder):
    (folder / "c.yaml").write_text(yaml.safe_dump(tiny(solver=solver)))
    simulate_command(folder / "r.nc", [folder / "c.yaml"], z0=-3, sigma=1.5, v0=300)


ENTRANCES = {
    "command": by_command,
    "simulate": lambda solver, _: sparc2d.simulate(FLOW, config=tiny(solver=solver)),
    "cube": lambda solver, _: sparc2d.simulate_cube("cells", config=tiny_cubes(solver=solver)),
    "campaign": lambda solver, _: Campaign(parse_config(tiny(solver=solver))).check(),
    "of cubes": lambda solver, _: Campaign(parse_config(tiny_cubes(solver=solver))).check(),
}


@pytest.mark.parametrize("entrance", ENTRANCES)
@pytest.mark.parametrize(("name", "value"), [("longest_kick_s", 120), ("faithful_mHz", 3)])
def test_it_is_refused_by_its_name(name, value, entrance, tmp_path):
    with pytest.raises(InputError, match=f"solver.{name}"):
        ENTRANCES[entrance]({name: value}, tmp_path)


def test_the_rarest_kicks_that_are_allowed_give_the_flows_signal():
    def record(flow, kick_s):
        config = tiny(solver={"longest_kick_s": kick_s}, receivers={"samples": 120})
        return sparc2d.simulate(flow, config=config).vz

    quiet = record(None, 120)  # with no flow, there are no kicks
    signal = record(FLOW, 15) - quiet
    assert (record(FLOW, 89) - quiet - signal).std() < 0.05 * signal.std()
    with pytest.raises(InputError, match=r"solver\.longest_kick_s is 90"):
        record(FLOW, 90)
