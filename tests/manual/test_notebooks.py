"""The notebooks run on a small network, and are stored with their pictures."""

import json
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def code_cells(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Run a notebook's cells in this process, which has Sionna and the kernels loaded already."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: plt.gcf().canvas.draw())

    def run(name, **small):
        variables = {"__name__": "notebook"}
        for cell in code_cells(NOTEBOOKS / f"{name}.ipynb"):
            exec(compile("".join(cell["source"]), name, "exec"), variables)
            if "parameters" in cell["metadata"].get("tags", ()):
                assert small.keys() <= variables.keys()
                variables |= small
        return variables

    yield run
    plt.close("all")


@pytest.mark.sionna
def test_the_sionna_loop_delivers_the_traffic_under_every_scheme(execute):
    notebook = execute("sionna-loop", USERS_PER_SECTOR=1, NUM_TTIS=3)
    for log in notebook["logs"].values():
        assert 0.6 < log["bits"].mean() / notebook["BITS_PER_TTI"] <= 1
        assert (log["power"] > 0).all()


@pytest.mark.sionna
def test_the_own_schedulers_get_paired_gains(execute):
    small = {"USERS_PER_SECTOR": 2, "DROPS": 2, "TTIS": 6, "WARMUP_TTIS": 2, "VIDEO_TTIS": 25}
    notebook = execute("own-scheduler", **small)
    assert np.isfinite(notebook["losses"]["difference"]).sum() == 3
    gains = notebook["gains"].query("kpi == 'throughput_mbps'").set_index("scheme")
    assert np.isfinite(gains.loc[["round-robin", "best-beam"], "percent"]).all()


@pytest.mark.sionna
def test_the_own_sites_and_channels_are_simulated(execute):
    notebook = execute("own-network", USERS_PER_SECTOR=1, DROPS=1, TTIS=4, WARMUP_TTIS=0)
    assert set(notebook["on_sites"].table("points")["site_name"]) >= {"Market", "Station"}
    cscb, dps, joint = notebook["common_sinr_db"].values()
    assert (cscb <= dps + 1e-3).all()
    assert (dps <= joint + 1e-3).all()
    assert (notebook["replayed"].drops["throughput_mbps"] > 0).all()


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_with_pictures_and_without_errors_or_paths(path):
    outputs = [output for cell in code_cells(path) for output in cell["outputs"]]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"
        assert not re.search(r"/\w+/\w+/", "".join(output.get("text", "")))
