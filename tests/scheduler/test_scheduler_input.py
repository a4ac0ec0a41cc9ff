"""Bad arguments are refused by name, and odd but valid ones give the same answer."""

import warnings

import numpy as np
import pytest
from cellular import NOISE, TABLE, cellular

from dps_rrm.errors import InputError
from dps_rrm.scheduler import RateTable, Scheduler, Scheme
from dps_rrm.scheduler.options import OPTIONS

H = cellular(0, sites=1, users=4, samples=14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "dsp"}, "scheme is 'dsp'; expected one of dps, "),
        ({"scheme": "cscb-location"}, "needs distance"),
        (
            {"scheme": Scheme(lambda links: links.gain)},
            "scheme's candidates holds .*; expected booleans",
        ),
        ({"subband_size": 0}, "subband_size is 0"),
        ({"subband_size": 1.5}, "subband_size is 1.5"),
        ({"bs_max_power_dbm": np.nan}, "bs_max_power_dbm holds nan"),
        ({"bs_max_power_dbm": [46, 30]}, r"bs_max_power_dbm has shape \(2,\).*\(3,\)"),
        ({"sinr_target_db": [1, 2]}, "sinr_target_db has shape"),
        ({"sinr_target_db": "5"}, "sinr_target_db has type"),
        ({"clusters": [0, 1, 2]}, "lists of point indices"),
        ({"clusters": [[0, 1, 2], []]}, "lists of point indices"),
        ({"clusters": [[0, 1], [1, 2]]}, "point 1 twice"),
        ({"clusters": [[0, 1]]}, r"leaves out points \[2\]"),
        ({"clusters": [[0, 1, 2, 3]]}, "lists point 3, but h_freq has 3"),
        ({"objective": "rate"}, "objective is 'rate'"),
        ({"switching_penalty_db": -1}, "switching_penalty_db holds -1"),
        ({"raise_targets": True}, "needs a rate_table"),
        ({"rate_table": [[0, 1]]}, "expected a RateTable"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        Scheduler(**options)(H, NOISE)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"h_freq": H[0]}, "h_freq has shape"),
        ({"h_freq": H * np.r_[1, 1, np.nan, [1] * 11]}, r"nan.* at \[0, 0, 0, 0, 0, 0, 2\]"),
        ({"no": 0}, "no holds 0"),
        ({"no": -120}, "in W, not dBm"),
        ({"no": NOISE * np.array([[[1, 2]]])}, "no has shape"),
        ({"no": None}, "no has type"),
        ({"no": [1, 2]}, "no has shape"),
        ({"backlog": -1}, "backlog holds -1"),
        ({"candidates": [0, 1, 2]}, "candidates holds 2"),
        ({"rsrp": -90.0}, "rsrp holds -90"),
        ({"csi_correlation": 2}, "csi_correlation holds 2"),
        ({"retransmit_mcs": 5}, "needs retransmit_mcs, retransmit_size"),
        ({"retransmit_mcs": 1, "retransmit_size": 12}, "retransmit_mcs holds 1"),
        ({"retransmit_mcs": 5, "retransmit_size": 5}, "retransmit_size holds 5"),
    ],
)
def test_a_bad_call_is_refused_and_leaves_no_trace(call, message):
    used, fresh = (Scheduler(rate_table=TABLE, clusters=[[0], [1, 2]]) for _ in range(2))
    used(H, NOISE), fresh(H, NOISE)
    with pytest.raises(InputError, match=message):
        used(**{"h_freq": H, "no": NOISE, **call})
    assert (used(H, NOISE).precoder == fresh(H, NOISE).precoder).all()


def test_a_decision_for_another_network_is_refused():
    scheduler = Scheduler()
    decision = scheduler(H, NOISE)
    with pytest.raises(InputError, match="serving has shape"):
        scheduler.sinr(H[:, :3], decision, NOISE)
    with pytest.raises(InputError, match="but h_freq has 1 points"):
        scheduler.sinr(H[:, :, :, :1], decision, NOISE)


def test_bad_tables():
    with pytest.raises(InputError, match="have shapes"):
        RateTable([0, 1], [1])
    with pytest.raises(InputError, match="distinct"):
        RateTable([0, 1], [1, 2], [4, 4])


@pytest.mark.parametrize("convert", [np.asfortranarray, np.complex64, np.ndarray.tolist])
def test_the_form_of_the_channel_does_not_matter(convert):
    expected = Scheduler(46, 0)(H, NOISE).bs_power
    assert Scheduler(46, 0)(convert(H), NOISE).bs_power == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sinr_target_db", 10.0),
        ("bs_max_power_dbm", -10.0),
        ("subband_size", 7),
        ("scheme", "jt"),
        ("clusters", [[0], [1], [2]]),
        ("rate_table", TABLE),
    ],
)
def test_an_assigned_option_acts_as_if_it_had_been_given(name, value):
    scheduler = Scheduler()
    before = scheduler(H, NOISE).bs_power
    scheduler.reset()
    setattr(scheduler, name, value)
    after = scheduler(H, NOISE).bs_power
    assert (after == Scheduler(**{name: value})(H, NOISE).bs_power).all()
    assert (after != before).any()


def test_subbands_can_change_between_ttis():
    scheduler = Scheduler(clusters=[[0], [1, 2]])
    scheduler(H, NOISE)
    scheduler.subband_size = 2
    assert scheduler(H, NOISE).serving.shape[1] == 7


def test_options_read_back_and_assigning_them_to_themselves_keeps_the_history():
    used, other = (Scheduler(40, [1, 2, 3, 4], clusters=[[0], [1, 2]]) for _ in range(2))
    used(H, NOISE), other(H, NOISE)
    for name in OPTIONS:
        setattr(used, name, getattr(used, name))
    assert (used.bs_max_power_dbm, used.sinr_target_db.tolist()) == (40, [1, 2, 3, 4])
    assert (used(H, NOISE).precoder == other(H, NOISE).precoder).all()


def test_an_assignment_that_would_have_no_effect_is_refused():
    scheduler = Scheduler(sinr_target_db=[1, 2, 3, 4])
    with pytest.raises(AttributeError, match="Did you mean sinr_target_db"):
        scheduler.sinr_target = 10
    with pytest.raises(ValueError, match="read-only"):
        scheduler.sinr_target_db[0] = 10
    with pytest.raises(InputError, match="needs a rate_table"):
        scheduler.raise_targets = True
    assert scheduler.raise_targets is False


def test_a_subclass_keeps_attributes_of_its_own():
    class Labelled(Scheduler):
        def __init__(self):
            self.label = "mine"
            super().__init__()

    assert Labelled().label == "mine"


@pytest.mark.parametrize(("window", "handover"), [(1, 0), (4, 2), (200, 10)])
def test_the_rsrp_window_sets_when_a_user_is_handed_over(window, handover):
    # The gains swap after 11 TTIs. A mean over 4 crosses when 0.75^n < 1/2, a plain one at n = 11.
    scheduler = Scheduler(scheme="cscb-rsrp", rsrp_window=window)
    h = 1e-6 * np.array([1, 0.5]).reshape(1, 1, 1, 2, 1, 1, 1)
    trajectory = [h] * 11 + [1.001 * h[:, :, :, ::-1]] * 12
    points = [scheduler(step, NOISE).serving.item() for step in trajectory]
    assert points.index(1) == 11 + handover


@pytest.mark.parametrize("shape", [(2,), (2, 1, 1)])
def test_noise_may_run_along_the_batch(shape):
    h, no = H.repeat(2, axis=0), NOISE * np.array([1, 2])
    scheduler = Scheduler(46, -5)
    decision = scheduler(h, no.reshape(shape))
    assert decision.bs_power[1].sum() == pytest.approx(2 * decision.bs_power[0].sum(), rel=1e-3)
    sinr = scheduler.sinr(h, decision, no.reshape(shape))
    assert (sinr == scheduler.sinr(h, decision, no[:, None])).all()


def test_noise_that_fits_both_axes_runs_along_the_users_with_a_warning():
    h, no = H.repeat(4, axis=0), NOISE * np.arange(1, 5)
    with pytest.warns(UserWarning, match="along the batch"):
        decision = Scheduler()(h, no)
    assert (decision.precoder == Scheduler()(h, no[None]).precoder).all()


def test_candidates_may_be_zeros_and_ones():
    points = [2, 0, 1, 0]
    decision = Scheduler(46, -20)(H, NOISE, candidates=np.eye(3, dtype=np.int32)[points])
    assert (decision.serving == points).all()


WIDE = cellular(0, sites=3, users=12, samples=2)
GAIN = (abs(WIDE) ** 2).mean(axis=(2, 4, 5, 6))


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({}, {}, None),
        ({}, {"h_freq": WIDE / abs(WIDE), "no": 0.1}, None),
        ({}, {"backlog": 0, "rsrp": GAIN}, None),
        ({}, {"rsrp": GAIN}, None),
        ({}, {"no": 1.0}, "noise is probably in the wrong unit"),
        ({}, {"no": 4e-21}, "W/Hz"),
        ({}, {"h_freq": WIDE / abs(WIDE)}, "lacks its path loss"),
        ({}, {"h_freq": WIDE * abs(WIDE)}, "path loss only once"),
        ({}, {"h_freq": abs(WIDE)}, "no phases"),
        ({}, {"h_freq": 0 * WIDE}, "zero on every link"),
        ({}, {"candidates": False}, "allows no link"),
        ({}, {"rsrp": -10 * np.log10(GAIN)}, "path losses"),
        ({"bs_max_power_dbm": 0.25}, {}, "not in W"),
        ({"sinr_target_db": 100}, {}, "not linear"),
        ({"rate_table": RateTable([1, 10, 100], [1, 3, 6])}, {}, "linear"),
    ],
)
def test_unlikely_inputs_get_one_warning_that_names_the_cause(options, call, message):
    scheduler = Scheduler(**options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            scheduler(**{"h_freq": WIDE, "no": NOISE, **call})
            scheduler.reset()
    assert [message in str(w.message) for w in caught] == ([True] if message else [])
    assert all(w.filename == __file__ for w in caught)


def test_a_channel_that_looks_like_an_uplink_gets_a_warning():
    h = 1e-6 * np.ones((1, 3, 8, 30, 1, 1, 12))
    with pytest.warns(UserWarning, match="uplink"):
        Scheduler()(h, 1e-15)
