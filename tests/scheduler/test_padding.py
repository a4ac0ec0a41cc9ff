"""Points with fewer antennas than others, whose channels are padded with zeros."""

import numpy as np
import pytest
from cellular import TABLE, gaussian

from dps_rrm.scheduler import Scheduler

SMALL = 10 * gaussian(np.random.default_rng(0), 1, 3, 2, 2, 2, 1, 12)
PADDED = np.concatenate([SMALL, 0 * SMALL], axis=4)


def test_a_links_gain_is_the_mean_over_its_points_own_antennas():
    h = np.concatenate([SMALL, SMALL], axis=4)
    h[:, :, :, 1, 2:] = 0
    gain = (abs(SMALL[0]) ** 2).mean(axis=(1, 3, 4, 5))
    assert Scheduler(30).observe(h, 1).rsrp == pytest.approx(gain, rel=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"exchange": "prices"}, {"rate_table": TABLE, "raise_targets": True}], ids=str
)
def test_padding_changes_no_power_and_gets_none_also_with_noisy_csi(options):
    small, padded = (Scheduler(30, 0, 6, clusters=[[0], [1]], **options) for _ in range(2))
    for _ in range(3):
        expected = small(SMALL, 1, csi_error=0.2, csi_correlation=0.9)
        decision = padded(PADDED, 1, csi_error=0.2, csi_correlation=0.9)
        assert expected.bs_power.any()
        assert decision.bs_power == pytest.approx(expected.bs_power, rel=1e-2)
        assert abs(decision.precoder[..., 2:]).max() < 1e-9
