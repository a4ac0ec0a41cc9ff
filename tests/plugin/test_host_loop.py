import runpy
from pathlib import Path

import numpy as np
import pytest

from dps_rrm.sionna.backend import GENERATION, to_numpy, to_tensor

pytestmark = pytest.mark.sionna
INTEGRATIONS = Path(__file__).parents[2] / "integrations"


def test_the_host_loop_of_this_generation_delivers_bits_and_dps_saves_power(capsys):
    loop = runpy.run_path(str(INTEGRATIONS / f"sionna{GENERATION}_loop.py"))
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    power, throughput, bler = ({row[0]: float(row[i]) for row in rows} for i in (1, 3, 6))

    assert 0 < power["dps"] < power["cscb-rsrp"]
    # 21 users on 864 resource elements carry 37 Mbit/s at Shannon's limit for 5 dB.
    assert 15 < 0.95 * throughput["cscb-rsrp"] < throughput["dps"] < 37
    assert bler["dps"] < 0.25
    if GENERATION == 1:  # TS 38.214, 5.1.3.2: 240 bits, without the checksum's 16.
        mcs, num_re = (to_tensor(np.array([x], np.int32)) for x in (3, 480))
        assert to_numpy(loop["payload_bits"](mcs, num_re)) == 240


def test_the_full_buffer_loop_compares_like_with_like(monkeypatch):
    from integrations import full_buffer_loop as loop

    draw = loop.draw_channel

    def one_user_in_a_cell(*arguments):
        (h,) = draw(*arguments)
        cell = (abs(h[0]) ** 2).mean(axis=(1, 3, 4, 5)).argmax(axis=1)
        return [h[:, np.unique(cell, return_index=True)[1]]]

    monkeypatch.setattr(loop, "draw_channel", one_user_in_a_cell)
    results = loop.main(num_ut_per_sector=1, num_ttis=8)
    power, rate = ({name: np.sum(row[i]) for name, row in results.items()} for i in (0, 1))

    # Without multi-user MIMO, both uncoordinated sides point a cell's 5 W at its only user.
    assert power["sionna"] == pytest.approx(len(results["sionna"][1]) * 10**0.7, rel=1e-3, abs=0)
    assert power["uncoordinated"] == pytest.approx(power["sionna"], rel=0.05, abs=0)
    assert rate["uncoordinated"] == pytest.approx(rate["sionna"], rel=0.05, abs=0)
    assert power["dps"] < power["sionna"]
    assert rate["dps"] > max(rate["sionna"], rate["uncoordinated"])
