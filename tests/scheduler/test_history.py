"""What a scheduler knows of earlier TTIs, and when."""

import io

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian

from dps_rrm.errors import InputError
from dps_rrm.scheduler import Scheduler


@pytest.mark.parametrize("age", [0, 1, 5])
def test_another_clusters_interference_is_known_only_as_it_stood_in_the_csi(age):
    """Link 1 starts to send in TTI 10, and link 0 needs more power once it knows."""
    h = np.sqrt([[100, 10], [1e-6, 100]])[None, :, None, :, None, None, None]
    scheduler = Scheduler(60, 10, 1, clusters=[[0], [1]], interference_window=1)
    power = np.array(
        [
            scheduler(h, 1, backlog=[np.inf, np.inf if tti >= 10 else 0], csi_age=age).bs_power[
                0, 0
            ]
            for tti in range(20)
        ]
    )
    assert power[: 11 + age] == pytest.approx(0.1, rel=1e-6)
    assert power[11 + age :] == pytest.approx(0.2, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rate_table": TABLE, "exchange": "prices", "backhaul_ttis": 3},
        {"rate_table": TABLE, "raise_targets": True, "max_streams": 2},
        {"rate_table": TABLE, "objective": "energy"},
    ],
    ids=["fixed", "backlog", "throughput", "energy"],
)
def test_a_saved_history_continues_as_the_original_does(options):
    rng, h = np.random.default_rng(0), cellular(0, sites=2, users=14, samples=12, ut_antennas=2)
    ttis = [
        (h + 0.3 * abs(h) * gaussian(rng, *h.shape), rng.uniform(-20, 60, 14).clip(0))
        for _ in range(12)
    ]

    def run(scheduler, ttis):
        return np.array([scheduler(h, NOISE, backlog=b, csi_age=2).bs_power for h, b in ttis])

    first, resumed, fresh = (Scheduler(46, 15, 6, "dps", by_site(2), **options) for _ in range(3))
    run(first, ttis[:6])
    np.savez(file := io.BytesIO(), **first.state_dict())
    resumed.load_state_dict(np.load(io.BytesIO(file.getvalue())))
    expected = run(first, ttis[6:])
    assert (run(resumed, ttis[6:]) == expected).all()
    assert (run(fresh, ttis[6:]) != expected).any()


def test_a_history_of_another_version_is_refused():
    with pytest.raises(InputError, match="format_version"):
        Scheduler().load_state_dict({"format_version": 99})


def test_a_point_whose_price_has_soared_serves_its_weak_user_again():
    scheduler = Scheduler(30, 0, 1, "cscb-rsrp", rate_table=TABLE, raise_targets=True)
    h = np.sqrt(np.diag([1.5] + [100] * 39))[None, :, None, :, None, None, None]
    scheduler(h, 1)
    saved = scheduler.state_dict()
    saved["utility.price"][:] = 10
    scheduler.load_state_dict(saved)
    assert [scheduler(h, 1).size[0, 0] for _ in range(5)][-1] > 0


@pytest.mark.parametrize("scheme", ["dps", "single-user"])
def test_twins_share_the_time_in_proportion_to_their_priorities(scheme):
    scheduler = Scheduler(30, 0, 1, scheme, rate_table=TABLE, raise_targets=True)
    h = np.full((1, 2, 1, 1, 1, 1, 1), 10.0)
    bits = sum(scheduler(h, 1, priority=[3, 1]).bits[0] for _ in range(80))
    assert bits[0] / bits[1] == pytest.approx(3, rel=0.2)
