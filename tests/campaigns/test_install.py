"""An sdist, a wheel and a git URL each give a package that works outside the checkout."""

import filecmp
import os
import shutil
import sys
import sysconfig
import tarfile
import tomllib
from pathlib import Path

import pytest
import yaml
from campaigns import INVERSION, ROOT, SMALLEST, jobs, run, tiny
from packaging.version import Version

from sparc2d import storage
from sparc2d.base.errors import InputError
from sparc2d.workflow.template import copy_template

SOURCES = ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md", "LICENSE", "Snakefile")
FOLDERS = ("src", "workflow", "config", "profiles", "envs")
BUILT = shutil.ignore_patterns("*.so", "_kernel.c", "*.egg-info", "__pycache__")
# The three installs compile the same C, so each distinct translation unit is compiled only once.
COMPILER = """#!/bin/sh
case " $* " in *" -c "*) ;; *) exec {cc} "$@" ;; esac
for word; do
    case $previous in -c) source=$word ;; -o) object=$word ;; esac
    previous=$word
done
kept="$0.$(cat "$source" src/sparc2d/waves/csrc/*.h | cksum | tr -d ' ')"
test -f "$kept" || {{ {cc} "$@" && cp "$object" "$kept"; }} && cp "$kept" "$object"
"""


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A folder with a git repository of the sources as they are now, and a compiler."""
    work = tmp_path_factory.mktemp("install")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, work / "repository" / name, symlinks=True, ignore=BUILT)
    for name in SOURCES:
        shutil.copy(ROOT / name, work / "repository")
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "sources"]):
        run(work / "repository", "git", *identity, *command)
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    (work / "cc").write_text(COMPILER.format(cc=compiler))
    (work / "cc").chmod(0o755)
    return work


def pip(work, command, *arguments):
    offline = ("--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir")
    quick = {"CC": str(work / "cc"), "SPARC2D_CFLAGS": "-O0"}
    run(work, sys.executable, "-m", "pip", command, *offline, *arguments, **quick)


@pytest.fixture(scope="module")
def sdist(work):
    code = "import sys, setuptools.build_meta as backend; backend.build_sdist(sys.argv[1])"
    run(work / "repository", sys.executable, "-c", code, work)
    (path,) = work.glob("*.tar.gz")
    return path


def package_files(package):
    found = set()
    for folder, names, files in os.walk(package, followlinks=True):
        names[:] = set(names) - BUILT(folder, names)
        found |= {Path(folder, name).relative_to(package) for name in set(files) - BUILT("", files)}
    return found


@pytest.mark.parametrize("origin", ["wheel", "sdist", "git"])
def test_an_installed_package_makes_a_folder_in_which_snakemake_runs(work, sdist, origin):
    requirement = f"git+{(work / 'repository').as_uri()}" if origin == "git" else sdist
    if origin == "wheel":
        pip(work, "wheel", sdist)
        (requirement,) = work.glob("*.whl")
    site, folder = work / f"site-{origin}", work / f"my {origin} campaign"
    pip(work, "install", "--no-compile", "--target", site, requirement)
    assert package_files(site / "sparc2d") == package_files(work / "repository/src/sparc2d")
    assert len(list(site.glob("sparc2d/waves/_kernel.*.so"))) == 1
    assert not any(path.is_symlink() for path in site.rglob("*"))

    # Marks what the installed copy makes, to tell it from this environment's own sparc2d.
    with (site / "sparc2d" / "__init__.py").open("a") as file:
        file.write(f"__version__ = {origin!r}\nprint('imported', __file__)\n")
    imported, path = f"imported {site}/sparc2d/__init__.py", {"PYTHONPATH": str(site)}
    assert imported in run(work, site / "bin" / "sparc2d", "init", folder, **path).stdout
    assert (folder / "slurm" / "config.yaml").is_file()
    if origin == "wheel":
        config = tiny(**SMALLEST, optimizer={"max_iterations": 2})
        (folder / "config" / "config.yaml").write_text(yaml.safe_dump(config))
        assert imported in run(folder, "snakemake", INVERSION, **path).stdout
        result = storage.read(folder / INVERSION)
        assert result.attrs["sparc2d_version"] == origin
        assert result["chi"][1] < result["chi"][0]
    else:
        printed = run(folder, "snakemake", "--dry-run", **path).stdout
        assert imported in printed
        assert jobs(printed)["update"] == 25 and jobs(printed)["summary"] == 1


def test_the_sdist_holds_files_in_place_of_links(sdist):
    with tarfile.open(sdist) as archive:
        assert all(member.isfile() or member.isdir() for member in archive)


def test_the_template_is_the_top_of_the_repository(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    copy_template(tmp_path)
    tops = [ROOT / "Snakefile", *ROOT.glob("config/**/*"), *ROOT.glob("profiles/**/*")]
    for path in filter(Path.is_file, tops):
        assert filecmp.cmp(path, tmp_path / path.relative_to(ROOT), shallow=False)
    assert (tmp_path / "slurm").readlink() == (ROOT / "slurm").readlink()
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["Snakefile", "config/paper.yaml", "slurm", "profiles"])
def test_the_template_overwrites_nothing(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = set(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=f"will not overwrite .*{name}"):
        copy_template(tmp_path)
    assert set(tmp_path.rglob("*")) == before
    assert (tmp_path / name).read_text() == "mine"


def test_every_lower_bound_is_a_version_that_make_test_floors_runs_on():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = project["project"]["optional-dependencies"]
    listed = [*project["build-system"]["requires"], *project["project"]["dependencies"]]
    bounds = [text.split(">=") for text in listed + extras["dev"] + extras["pbs"] if ">=" in text]
    pins = (line.split("==") for line in (ROOT / "envs/floors.txt").read_text().splitlines()[1:])
    assert {(n, Version(v)) for n, v in bounds} == {(n, Version(v)) for n, v in pins}
