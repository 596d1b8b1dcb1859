"""The manual's examples run, and its links lead somewhere."""

import re

import pytest
import yaml
from campaigns import ROOT

from sparc2d.config import parse_config
from sparc2d.config.cases import resolve_cases

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def test_the_tutorial_lowers_the_misfit():
    names = {}
    exec("\n".join(blocks(ROOT / "docs/tutorial.md", "python")), names)
    assert names["after"].std() < 0.5 * names["residual"].std()


def test_the_python_page_finds_the_peak():
    names = {}
    exec("\n".join(blocks(ROOT / "docs/python.md", "python")), names)
    true_Mm = names["result"].peak_depth_Mm.sel(which="true")
    assert names["peak_Mm"] == pytest.approx(true_Mm, abs=0.5)


@pytest.mark.parametrize("name", ["configuration", "data", "noise"])
def test_config_examples_are_valid(name):
    examples = blocks(ROOT / f"docs/{name}.md", "yaml")
    assert examples
    for example in examples:
        config = parse_config(yaml.safe_load(example))
        assert set(config.invert) <= set(resolve_cases(config))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert not [target for target in targets if not (page.parent / target).exists()]
