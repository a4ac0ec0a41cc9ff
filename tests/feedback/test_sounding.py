"""Scheduling on estimates whose error differs from link to link."""

import numpy as np
import pytest
from cellular import gaussian

from dps_rrm.scheduler import Scheduler


@pytest.mark.parametrize("error", [1.0, 100.0])
def test_the_error_of_a_weak_links_estimate_is_not_taken_for_interference(error):
    """Two cells disturb each other at a gain of 0.4, so 0 dB needs ``no / (1 - 0.4)`` each."""
    rng, subcarriers, no, cross = np.random.default_rng(0), 4000, 1e-6, 1 - np.eye(2)
    true = np.eye(2)[..., None] + (0.4 * cross[..., None]) ** 0.5 * gaussian(rng, subcarriers)
    estimate = true + (0.4 * error * cross[..., None]) ** 0.5 * gaussian(rng, subcarriers)
    h_freq = estimate.reshape(1, 2, 1, 2, 1, 1, subcarriers)
    scheduler = Scheduler(30, 0, subcarriers, "cscb-rsrp", [[0], [1]])
    for _ in range(40):
        decision = scheduler(
            h_freq, no, rsrp=np.eye(2) + 0.4 * cross, csi_error=error * cross[None]
        )
    np.testing.assert_allclose(decision.bs_power, subcarriers * no / (1 - 0.4), rtol=0.05)
