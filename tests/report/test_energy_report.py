import pytest
from campaign_cases import invoke, write_replay

import dps_rrm
from dps_rrm.report import energy
from dps_rrm.report.case_data import CaseData

pytestmark = pytest.mark.sionna


def test_the_report_splits_consumed_power_and_sets_it_against_delay(tmp_path):
    keys = ["drops=1", 'sweep.coordination.objective=["energy","power"]']
    sets = [part for key in keys for part in ("--set", key)]
    result = invoke("run", write_replay(tmp_path), "--out", tmp_path / "out", *sets)
    assert result.exit_code == 0, result.output
    assert "Consumed" in result.stdout
    figures = {path.stem for path in (tmp_path / "out" / "figures").iterdir()}
    assert figures >= {"energy-parts", "energy-delay", "sleep-time"}

    results = dps_rrm.load_results(tmp_path / "out")
    (axes,) = energy.parts_plate(CaseData(results, 0)).figure.axes
    ends = [bar.get_x() + bar.get_width() for bars in axes.containers[2::3] for bar in bars]
    assert ends == pytest.approx(results.drops["consumed_power_w"].tolist())
    (axes,) = energy.delay_plate(CaseData(results, 0)).figure.axes
    dps = results.drops.query("scheme == 'dps'").sort_values("delay_ms")
    assert axes.lines[0].get_xydata() == pytest.approx(dps[["delay_ms", "consumed_power_w"]].values)
