"""The states that an earlier release saved after ``TTIS`` of these calls."""

from pathlib import Path

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular

from dps_rrm.errors import InputError
from dps_rrm.scheduler import PowerModel, Scheduler

STORED = Path(__file__).with_name("stored-state-1")
TTIS = 9
OPTIONS = {
    "fixed": {},
    "backlog": {"rate_table": TABLE, "exchange": "prices", "backhaul_ttis": 2},
    "throughput": {"rate_table": TABLE, "raise_targets": True, "max_streams": 2},
    "energy": {"rate_table": TABLE, "objective": "energy", "power_model": PowerModel.tr38864()},
    "single-user": {"rate_table": TABLE, "scheme": "single-user"},
}
H = cellular(0, sites=2, users=16, samples=12, ut_antennas=2, antennas=2)


def scheduler_for(name):
    return Scheduler(46, 15, 6, clusters=by_site(2), **OPTIONS[name])


def call(name, scheduler, tti):
    if name == "energy":
        return scheduler(H, NOISE, backlog=0.1 * (tti + 1), deadline=60 - tti)
    return scheduler(H, NOISE, backlog=np.inf if name == "fixed" else 5.0 * np.arange(16))


@pytest.mark.parametrize("name", OPTIONS)
def test_a_history_of_version_1_loads_whole_and_goes_on(name):
    saved = dict(np.load(STORED / f"{name}.npz"))
    scheduler = scheduler_for(name)
    scheduler.load_state_dict(saved)
    loaded = scheduler.state_dict().values()
    lost = {key for key, old in saved.items() if not any(np.array_equal(old, x) for x in loaded)}
    assert lost <= {"format_version", "states._points", "memory.busy"}  # No policy reads these.
    decision = call(name, scheduler, TTIS)
    assert scheduler.state_dict()["ttis"] == TTIS + 1
    if name == "energy":  # A transition into deep sleep takes 50 TTIs.
        assert (decision.bs_sleep == saved["states.depth"]).all()
    else:
        assert decision.size.any()


def test_a_history_for_other_subbands_is_refused():
    scheduler = Scheduler(subband_size=4)
    with pytest.raises(InputError, match="another subband_size"):
        scheduler.load_state_dict(np.load(STORED / "fixed.npz"))
