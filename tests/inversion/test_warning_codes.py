"""Programs can tell an inversion's warnings and claims apart without reading their text."""

from campaigns import SMALLEST, tiny
from numpy import isnan

import sparc2d
from sparc2d.base.coded_warnings import read_warnings
from sparc2d.inversion.claims import Claim, as_claimed, attributes
from sparc2d.storage import Report, quoting


def test_each_warning_of_a_result_is_stored_with_its_code():
    config = tiny(**SMALLEST, optimizer={"max_iterations": 1, "method": "bfgs"})
    warnings = read_warnings(sparc2d.run(config, progress=False).attrs)
    assert [warning.code for warning in warnings] == ["not_converged"]
    assert "has not converged after 1 iteration." in warnings[0]


def test_what_is_left_out_of_a_result_does_not_depend_on_the_words_of_the_reasons():
    claims = dict.fromkeys(quoting.NAMES, Claim(sigma=0.1))
    claims["reversal_depth_Mm"] = Claim(lower_limit=4.0, reason="too deep")
    bands = {f"{name}_sigma_total": ("z", [0.0]) for name in ("g", "vx", "vz")}
    errors = Report(bands, attributes(claims) | {"not_determined": "The reversal is too deep."})
    values = dict.fromkeys(quoting.NAMES, ("which", [1.0])) | {"which": ("which", ["best"])}
    claimed = as_claimed(Report(values, {}), errors).variables
    assert [name for name in quoting.NAMES if isnan(claimed[name][1][0])] == ["reversal_depth_Mm"]
