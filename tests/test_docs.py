"""The docs' code, commands and scenarios run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from campaign_cases import invoke

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These need other machines, or have tests of their own since they take long.
ELSEWHERE = re.compile(r"HOST|dps-rrm paper")
SHORT = ["drops=2", "ttis=2", "warmup_ttis=1", "carrier.prbs=6"]
SMALL = [*SHORT, "network.sites=1", "users.per_sector=1"]


def blocks(page, language):
    text = page.read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    ours = (line for line in lines if line.startswith("dps-rrm"))
    return [shlex.split(line, comments=True) for line in ours if not ELSEWHERE.search(line)]


def pages_with(find):
    return pytest.mark.parametrize("page", list(filter(find, PAGES)), ids=lambda page: page.name)


def succeed(*arguments, keys=()):
    result = invoke(*arguments, *(part for key in keys for part in ("--set", key)))
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def _folder_with_channels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    h = 1e-5 * np.random.default_rng(0).normal(size=(5, 3, 2, 4))
    np.save("channels.npy", h)
    scipy.io.savemat("channels.mat", {"H": np.moveaxis(h, 0, -1)})


@pages_with(lambda page: blocks(page, "python"))
def test_the_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "snippets"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.sionna
def test_the_indoor_commands_run_on_sionna_2_and_name_it_on_sionna_1(tmp_path, monkeypatch):
    from dps_rrm.sionna.backend import GENERATION

    monkeypatch.chdir(tmp_path)
    keys = [part for key in [*SHORT, "users.per_sector=1"] for part in ("--set", key)]
    for _, *arguments in commands(ROOT / "docs/indoor.md"):
        result = invoke(*arguments, *keys)
        assert (result.exit_code == 0) == (GENERATION == 2), result.output
        assert ("needs Sionna 2" in result.output) == (GENERATION == 1)


@pages_with(lambda page: page.name != "indoor.md" and commands(page))
@pytest.mark.usefixtures("_folder_with_channels")
def test_the_commands_run_on_a_small_network(page):
    for _, *arguments in commands(page):
        if ">" in arguments:
            Path(arguments[-1]).write_text(succeed(*arguments[:-2]), "utf-8")
        else:
            succeed(*arguments, keys=SMALL if arguments[0] == "run" else ())


@pages_with(lambda page: blocks(page, "toml"))
@pytest.mark.usefixtures("_folder_with_channels")
def test_the_scenarios_run_on_a_small_network(page):
    for number, block in enumerate(blocks(page, "toml")):
        Path("scenario.toml").write_text(block, "utf-8")
        keys = SHORT if "channels.npy" in block else [*SMALL, "drops=1"]
        succeed("run", "scenario.toml", "--out", number, keys=keys)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
