"""The package as users get it: built, installed elsewhere, and run far from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dps_rrm

CHECKOUT = Path(__file__).parents[2]
SOURCES = ("pyproject.toml", "README.md", "LICENSE", ".gitignore", "dps_rrm", "scenarios")
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
GIT = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=0"]


def call(*command, cwd, **environment):
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def call_installed(target, *arguments, cwd):
    return call(sys.executable, *arguments, cwd=cwd, PYTHONPATH=str(target))


@pytest.fixture(scope="module")
def installs(tmp_path_factory):
    """Folders into which pip installed a wheel and a git URL, both made of the working tree."""
    home = tmp_path_factory.mktemp("install")
    repository = home / "repository"
    call(*GIT, "init", repository, cwd=home)
    call(*GIT, "--work-tree", CHECKOUT, "add", *SOURCES, cwd=repository)
    call(*GIT, "commit", "--message", "Working tree", cwd=repository)
    call(*PIP, "wheel", *OFFLINE, CHECKOUT, cwd=home)
    (wheel,) = home.glob("*.whl")
    sources = {"wheel": wheel, "git": f"git+{repository.as_uri()}"}
    for name, source in sources.items():
        call(*PIP, "install", *OFFLINE, "--no-compile", "--target", name, source, cwd=home)
    shutil.rmtree(repository)
    return {name: home / name for name in sources}


def package_files(target):
    files = (path for path in target.glob("dps_rrm/**/*.*") if "__pycache__" not in path.parts)
    return {path.relative_to(target): path.read_bytes() for path in files}


def lend_compiled_kernels(target):
    """Spare a minute of compiling, if the checkout has done it. Numba checks the files' times."""
    for source in CHECKOUT.glob("dps_rrm/**/*.py"):
        installed = target / source.relative_to(CHECKOUT)
        shutil.copystat(source, installed)
        for kernel in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            (installed.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(kernel, installed.parent / "__pycache__")


def test_a_wheel_and_a_git_url_install_the_same_single_package(installs):
    assert package_files(installs["wheel"]) == package_files(installs["git"])
    top = {path.name for path in installs["wheel"].iterdir() if path.suffix != ".dist-info"}
    assert top == {"bin", "dps_rrm"}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_lists_its_own_scenarios(installs, source, tmp_path):
    target = installs[source]
    listing = call_installed(target, target / "bin/dps-rrm", "scenarios", cwd=tmp_path)
    listed = {line.split()[0] for line in listing.splitlines()}
    assert listed == {path.stem for path in CHECKOUT.glob("scenarios/*.toml")}
    where = "from dps_rrm.scenario.file import builtin_path as p; print(p('quickstart'))"
    assert Path(call_installed(target, "-c", where, cwd=tmp_path)).is_relative_to(target)


@pytest.mark.sionna
def test_an_install_runs_the_quickstart_by_name(installs, tmp_path):
    target = installs["git"]
    small = {"network.sites": 1, "users.per_sector": 1, "drops": 1, "warmup_ttis": 0, "ttis": 10}
    here = dps_rrm.run("quickstart", tmp_path / "here", overrides=small)
    lend_compiled_kernels(target)
    options = [f"--set={key}={value}" for key, value in small.items()]
    call_installed(target, target / "bin/dps-rrm", "run", "quickstart", *options, cwd=tmp_path)
    folder = tmp_path / "results/quickstart"
    summary = json.loads((folder / "summary.json").read_text())
    expected = here.drops.set_index("scheme").loc["dps", "throughput_mbps"]
    assert summary["schemes"]["dps"]["throughput_mbps"] == pytest.approx(expected, rel=1e-9)
    assert expected > 0
    assert (folder / "report.html").exists()
