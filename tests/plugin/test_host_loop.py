import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.sionna
INTEGRATIONS = Path(__file__).parents[2] / "integrations"


def test_the_loop_delivers_what_arrives_within_the_caps(capsys):
    runpy.run_path(str(INTEGRATIONS / "sionna_loop.py"))
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    power, throughput = ({row[0]: float(row[i]) for row in rows} for i in (1, 3))
    assert 0 < power["dps"] < 1.1 * power["cscb-rsrp"] < 21 * 5
    assert list(throughput.values()) == pytest.approx([21 * 0.4] * 2, rel=0.1, abs=0)


def test_sionnas_own_link_decodes_the_schedulers_mcs_at_the_bler_target():
    loop = runpy.run_path(str(INTEGRATIONS / "phy_abstraction_loop.py"))
    assert loop["failed"] / loop["sent"] == pytest.approx(0.1, rel=0.6, abs=0)
    assert loop["bits"] / loop["sent"] > 240  # Twice what the lowest MCS holds on a subband.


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
    assert power["single-user"] == pytest.approx(power["sionna"], rel=0.05, abs=0)
    assert rate["single-user"] == pytest.approx(rate["sionna"], rel=0.05, abs=0)
    assert power["dps"] < power["sionna"]
    assert rate["dps"] > max(rate["sionna"], rate["single-user"])
