"""The scheduler against the real Sionna."""

import numpy as np
import pytest
from cellular import NOISE, TABLE, mean_power_sinr

from dps_rrm.scheduler import Scheduler

pytestmark = pytest.mark.sionna


def test_six_prb_subbands_on_uma_meet_their_targets():
    """Designed on one sample a PRB, and judged on subcarriers that the design never saw."""
    from dps_rrm.radio.channel import Channel, Radio
    from dps_rrm.radio.topology import Layout, drop_topology

    class ThirdsOfPrbs(Radio):
        prb_hz = 60e3

    topology = drop_topology(Layout(users_per_sector=1), seed=0)
    fine = Channel(topology, ThirdsOfPrbs(num_prb=150), seed=0).at(0)
    decision = Scheduler(46, 5, 6)(fine[..., 1::3], NOISE)
    unseen = np.delete(fine, np.s_[1::3], axis=-1)
    on = decision.serving >= 0
    miss_db = 10 * np.log10(mean_power_sinr(unseen, decision, NOISE, 12)[on]) - 5
    assert on.mean() > 0.8
    assert np.percentile(miss_db, 5) > -0.5


@pytest.mark.parametrize("scheme", ["dps", "jt"])
def test_counting_faint_links_as_noise_hardly_moves_the_sinr(scheme):
    from dps_rrm.radio.channel import Channel, Radio
    from dps_rrm.radio.topology import Layout, drop_topology

    topology = drop_topology(Layout(users_per_sector=3, nodes_per_sector=2), seed=0)
    channel = Channel(topology, Radio(num_prb=12, ut_antennas=2, node_antennas=2), seed=0)
    clusters = [np.flatnonzero(topology.bs_site == site) for site in range(7)]
    options = {"rate_table": TABLE, "raise_targets": True}
    scheduler = Scheduler(np.where(topology.is_node, 24, 40), 0, 6, scheme, clusters, **options)
    h = channel.at(0)
    decision = scheduler(h, NOISE)
    exact, quick = (scheduler.sinr(h, decision, NOISE, link_gain=g) for g in (None, channel.gain))
    shift_db = 10 * np.log10(quick[exact > 0] / exact[exact > 0])
    assert 0 < abs(shift_db.mean()) < 0.1
    assert shift_db.std() < 0.3
