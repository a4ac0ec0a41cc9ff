"""Terminals with several antennas, and CSI that is old or noisy."""

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian, mean_power_sinr, on_grid, received

from dps_rrm.scheduler import Scheduler
from dps_rrm.scheduler.receiver.estimation import after_estimation, allowing_for_estimation


@pytest.mark.parametrize("scheme", ["dps", "jt"])
@pytest.mark.parametrize("ut_antennas", [1, 2, 4])
def test_the_sinr_is_that_of_an_explicit_mmse_filter(scheme, ut_antennas):
    h = cellular(0, sites=2, users=12, samples=16, ut_antennas=ut_antennas)
    h = np.concatenate([h, h[..., ::-1]], axis=-2)
    scheduler = Scheduler(46, 0, 6, scheme, by_site(2))
    decision = scheduler(h, NOISE, backlog=np.r_[0, [np.inf] * 11])
    g = received(h, decision, 6) / np.sqrt(NOISE)
    total = np.einsum("...jr,...jo->...ro", g, g.conj()) + np.eye(ut_antennas)
    filters = np.linalg.solve(total, np.einsum("...uur->...ur", g)[..., None])[..., 0]
    power = abs(np.einsum("...ur,...ujr->...uj", filters.conj(), g)) ** 2
    signal = np.einsum("...uu->...u", power)
    rest = power.sum(axis=-1) - signal + (abs(filters) ** 2).sum(axis=-1)
    sinr = scheduler.sinr(h, decision, NOISE)[..., 0]
    assert sinr == pytest.approx(signal / np.maximum(rest, 1e-300), rel=1e-7, abs=0)
    assert sinr.any()
    single = scheduler.sinr(h.astype(np.complex64), decision, NOISE)[..., 0]
    assert single.dtype == np.float32
    assert single == pytest.approx(sinr, rel=1e-3, abs=0)


@pytest.mark.parametrize("ut_antennas", [2, 4])
def test_a_lone_terminal_gets_the_gain_of_its_strongest_mode(ut_antennas):
    link = gaussian(np.random.default_rng(1), ut_antennas, 4)
    decision = Scheduler(46, 10, 1)(link[None, None, :, None, :, None, None], 1e-3)
    assert decision.bs_power.item() == pytest.approx(1e-2 / np.linalg.norm(link, 2) ** 2, rel=0.01)


@pytest.mark.parametrize("scheme", ["dps", "jt"])
def test_the_real_receiver_does_at_least_as_well_as_the_design_assumed(scheme):
    h = np.repeat(cellular(1, sites=2, users=8, samples=1, ut_antennas=2), 6, axis=-1)
    scheduler = Scheduler(46, 5, 6, scheme, by_site(2))
    decision = [scheduler(h, NOISE) for _ in range(40)][-1]
    assert (scheduler.sinr(h, decision, NOISE) > 0.99 * 10**0.5).all()


def test_the_allowance_has_its_closed_form_on_one_link():
    """With error variance e, the true gain is (1 + e)⁻² of the estimate's, plus e (1 + e)⁻²."""
    h = on_grid(np.array([[[1.0, 1.0]]]), 1)
    for scheme in ("dps", "jt"):
        noisy = Scheduler(46, 0, 1, scheme)(h, 1.0, csi_error=0.25).bs_power.item()
        assert noisy == pytest.approx(1.25**2 / 2.25, rel=1e-6, abs=0)
        aged = Scheduler(46, 0, 1, scheme)(h, 1.0, csi_correlation=0.8).bs_power.item()
        assert aged == pytest.approx(1 / (2 * 0.64 + 0.36), rel=1e-6, abs=0)


@pytest.mark.parametrize("scheme", ["dps", "jt"])
@pytest.mark.parametrize("fault", ["aged", "noisy"])
def test_allowing_for_bad_csi_keeps_the_targets(scheme, fault):
    rng = np.random.default_rng(0)
    csi, change = (gaussian(rng, 20, 8, 1, 2, 4, 1, 16) for _ in range(2))
    true, allowance = 0.97 * csi + np.sqrt(1 - 0.97**2) * change, {"csi_correlation": 0.97}
    if fault == "noisy":
        true, csi, allowance = csi, csi + 0.25 * change, {"csi_error": 0.25**2}

    def miss_db(**call):
        scheduler = Scheduler(46, 5, 1, scheme, rate_table=TABLE, raise_targets=True)
        decision = scheduler(csi, 1e-2, **call)
        on = decision.serving >= 0
        achieved = mean_power_sinr(true, decision, 1e-2, 1)
        return np.median(10 * np.log10(achieved[on] / decision.sinr_target[on]))

    assert miss_db() < -3
    assert miss_db(**allowance) > -0.5


@pytest.mark.parametrize("sinr", [0.3, 3, 100])
def test_the_estimation_loss_is_that_of_an_estimate_from_drawn_pilots(sinr):
    rng = np.random.default_rng(0)
    h = gaussian(rng, 50_000) * sinr**0.5
    estimate = (h[:, None] + gaussian(rng, len(h), 6)).mean(axis=1) * 6 * sinr / (1 + 6 * sinr)
    drawn = np.mean(abs(estimate) ** 2) / (1 + np.mean(abs(h - estimate) ** 2))
    assert after_estimation(sinr, 6) == pytest.approx(drawn, rel=0.02, abs=0)
    needed = 10 ** (allowing_for_estimation(TABLE, 6).sinr_db / 10)
    np.testing.assert_allclose(after_estimation(needed, 6), 10 ** (TABLE.sinr_db / 10))
