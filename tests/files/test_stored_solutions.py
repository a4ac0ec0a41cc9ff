"""What earlier releases wrote with ``solve --out`` means the same today."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from typer.testing import CliRunner

from dps_rrm.cli import app

STORED = Path(__file__).parent / "stored-solutions"
OPTIONS = {
    "version1.npz": "--axes time,ut,bs,ant",
    "version2.mat": "--axes ut,ut_ant,bs,ant --serving 0,1",
    "version3.npz": "--axes time,ut,bs,ant --scheme all --gain-db 6",
}


def fields(path):
    content = loadmat(path) if path.suffix == ".mat" else dict(np.load(path))
    return {name: value for name, value in content.items() if not name.startswith("__")}


@pytest.mark.parametrize("name", OPTIONS)
def test_an_earlier_solution_is_recognised_and_has_todays_fields(name, tmp_path):
    out = Path(shutil.copy(STORED / name, tmp_path))
    arguments = [STORED / "h.npy", *OPTIONS[name].split(), "--out", out]
    result = CliRunner().invoke(
        app, ["solve", *map(str, arguments), "--sinr-db=3", "--noise-dbm=-90"]
    )
    assert result.exit_code == 0, result.output
    earlier, today = fields(STORED / name), fields(out)
    assert earlier.pop("format_version") == int(out.stem[-1])
    for field, value in earlier.items():
        assert today[field].shape == value.shape, field
        if field in ("objective", "bs_power", "noise_power", "channel_scale"):
            assert today[field] == pytest.approx(value, rel=1e-2, abs=0), field
        elif value.dtype.kind in "iU" and field != "iterations":
            assert today[field].tolist() == value.tolist(), field
