from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from dps_rrm.errors import InputError
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.traffic import Sources

XR = {"name": "xr", "share": 0.5, "model": "frames"}
FILES = {"name": "files", "share": 0.5, "model": "ftp"}


def sources_of(traffic, num_ut=18, khz=15):
    """On six sectors, whose users' received powers rise with their numbers."""
    deployment = SimpleNamespace(
        users=range(num_ut),
        cells=6,
        in_first_sector=np.arange(num_ut) % 3 == 0,
        rsrp=np.exp(np.arange(num_ut)[:, None] ** 2 / num_ut),
        counted=np.ones(num_ut, bool),
    )
    keys = {"schemes": ["dps", "cscb-rsrp"], "carrier": {"subcarrier_spacing_khz": khz}}
    return Sources(Scenario(traffic=traffic, **keys), deployment, 0)


def packets(sources, ttis, busy=0):
    """The TTI, the user under each of two schemes, and the bits of every packet."""
    queues = SimpleNamespace(bits=busy + np.zeros((2, len(sources.budget))))
    arrivals = [sources.arrivals(tti, queues) for tti in range(ttis)]
    tti = np.arange(ttis).repeat([len(x.bits) for x in arrivals])
    return tti, np.hstack([x.user for x in arrivals]), np.hstack([x.bits for x in arrivals])


@pytest.mark.parametrize("khz", [15, 30])
def test_file_arrivals_are_poisson_at_the_stated_rate_a_second(khz):
    tti, _, bits = packets(sources_of({"model": "ftp", "files_per_s": 100}, khz=khz), 8000)
    files, mean = np.bincount(tti), 0.6 * 15 / khz
    assert files.mean() == pytest.approx(mean, rel=0.05, abs=0)
    assert files.var() == pytest.approx(mean, rel=0.08, abs=0)
    assert set(bits) == {4_000_000}


def test_idle_users_take_turns_and_a_busy_sector_takes_its_share_of_the_same_load():
    traffic = {"model": "ftp", "files_per_s": 100, "busy_sector_factor": 4}
    files = np.bincount(packets(sources_of(traffic), 6000)[1][0]).reshape(6, 3)
    assert files.sum(axis=0) == pytest.approx([2400, 600, 600], rel=0.07, abs=0)
    assert np.ptp(files[:, 0]) <= 1


def test_a_file_goes_to_the_idle_user_who_is_most_like_the_busy_one():
    busy = np.zeros((2, 18))
    busy[1, [0, 5]] = 1
    tti, (free, loaded), _ = packets(sources_of({"model": "ftp", "files_per_s": 5}), 3000, busy)
    alone = np.bincount(tti)[tti] == 1
    moved = dict(zip(free[alone].tolist(), loaded[alone].tolist(), strict=True))
    assert moved == {user: user for user in range(18)} | {0: 1, 5: 4}


def test_less_than_a_bit_a_slot_arrives_in_full():
    assert packets(sources_of({"rate_mbps": 0.003}, num_ut=1, khz=120), 80)[2].sum() == 30


def test_frames_have_the_sizes_and_the_jitter_of_tr_38838():
    sources = sources_of({"model": "frames"}, num_ut=200, khz=120)
    tti, (user, _), bits = packets(sources, 4200)
    size = stats.truncnorm(-0.5 / 0.105, 0.5 / 0.105, loc=500_000, scale=52_500)
    assert stats.kstest(bits, size.cdf).pvalue > 0.001
    ms = np.array([tti[user == own][:30] / 8 for own in range(200)]) - np.arange(30) * 1000 / 60
    jitter = stats.truncnorm(-2, 2, scale=2)
    assert ms.var(axis=1, ddof=1).mean() == pytest.approx(jitter.var(), rel=0.05, abs=0)
    assert np.ptp(ms, axis=1).max() <= 8.125
    assert np.ptp(ms.mean(axis=1)) > 15  # The users' frames are not in step.
    assert set(sources.budget) == {80}


def test_classes_divide_the_users_and_take_their_defaults_from_the_table():
    classes = [XR | {"share": 0.3, "deadline_ms": 15}, FILES | {"share": 0.7}]
    sources = sources_of({"classes": classes, "rate_mbps": 6, "file_mb": 0.1, "files_per_s": 9})
    assert np.bincount(sources.traffic_class).tolist() == [5, 13]
    _, (user, _), bits = packets(sources, 1000)
    is_file = sources.has_files[user]
    assert set(bits[is_file]) == {800_000}
    assert bits[~is_file].sum() == pytest.approx(5 * 6e6, rel=0.05, abs=0)
    assert sources.budget.tolist() == np.where(sources.has_files, 30, 15).tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"traffic.classes": [XR]}, "add up to 0.5; they must add up to 1"),
        ({"traffic.classes": [XR, XR]}, 'names "xr" twice'),
        ({"traffic.classes": [XR | {"rate": 2}, FILES]}, '"xr".* rate is not a key.*rate_mbps'),
        ({"traffic.classes": [XR | {"model": "video"}, FILES]}, "model is 'video'.*frames"),
        ({"traffic.classes": [{"share": 1}]}, "name is missing"),
        ({"traffic.classes": [XR | {"deadline_ms": 2.5}, FILES]}, "whole number of TTIs"),
        ({"traffic.classes": [XR | {"share": 0.999}, FILES | {"share": 0.001}]}, "gets none of"),
        ({"trace_users": [3, 105]}, "names user 105, but the users are 0 to 104"),
    ],
)
def test_bad_traffic_is_refused_with_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("quickstart", keys)


def test_left_out_lengths_follow_the_traffic():
    def lengths(**traffic):
        scenario = Scenario(traffic=traffic)
        return scenario.warmup_ttis, scenario.ttis

    assert lengths() == (50, 200)
    assert lengths(deadline_ms=150) == (150, 300)
    assert lengths(model="full_buffer") == (100, 400)
    assert lengths(model="frames") == (200, 2010)
    # 4 Mbit take 1.11 s at 3.6 Mbit/s, and 21 sectors get 50 files in 4.76 s.
    assert lengths(model="ftp", files_per_s=0.5) == (1112, 4762)
    assert Scenario(ttis=7).given() == {"ttis": 7}


def test_a_full_dump_gives_the_same_classes():
    scenario = Scenario(traffic={"classes": [XR, FILES]})
    again = Scenario(**scenario.model_dump(mode="json"))
    assert [group.rate_mbps for group in again.traffic.groups] == [30, 1]
    assert scenario.given() == {"traffic": {"classes": [XR, FILES]}}
