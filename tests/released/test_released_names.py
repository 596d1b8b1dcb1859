"""A program written against a release keeps working: its names import, and its calls fit."""

import importlib
import inspect
import json
from functools import reduce
from pathlib import Path

import pytest

from sparc2d.config.loading import all_keys

LISTS = sorted((Path(__file__).parent).glob("*-names.txt"))


def find(name):
    module, _, path = name.partition(":")
    return reduce(getattr, path.split("."), importlib.import_module(module))


def assert_takes(name, released):
    """The released parameters, in their order, and no new one that a call must give."""
    now = inspect.signature(find(name)).parameters
    assert list(now)[: len(released)] == list(released), name
    for key, parameter in now.items():
        gathers = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        assert gathers or parameter.default is not parameter.empty or released.get(key), (name, key)


@pytest.mark.parametrize("listing", LISTS, ids=lambda path: path.stem)
def test_released_names_take_their_released_parameters(listing):
    lines, keys = listing.read_text().splitlines(), set(all_keys())
    assert len(lines) > 400
    for name, *parameters in map(str.split, lines):
        if name.startswith("config:"):
            assert name.removeprefix("config:") in keys
            continue
        find(name)
        if parameters:
            assert_takes(name, {p.strip("*="): p == p.strip("*=") for p in parameters})


def test_the_published_list_of_names_holds_too(shared):
    for listing in (shared / "released").glob("*-names.json"):
        for name, parameters in json.loads(listing.read_text()).items():
            if not hasattr(find(name), "model_fields") and parameters:  # those take config keys
                assert_takes(name, dict(parameters))


def test_an_old_and_a_new_name_give_the_same_module():
    from sparc2d import build, errors
    from sparc2d.base import errors as moved
    from sparc2d.config import build as built

    assert (errors, build) == (moved, built)
