"""A caller's own policy: what it sees, what becomes of its answer, and what is refused."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian, mean_power_sinr, point_power

from dps_rrm.errors import InputError
from dps_rrm.scheduler import Assignment, Deferral, Observation, Scheduler
from examples.round_robin import round_robin
from examples.wmmse import WeightedMmse

SIZES = [4, 4, 2]
FIELDS = [name for name in vars(Observation) if not name.startswith("_")]
AIMS = {
    "fixed SINR": {},
    "least power": {"rate_table": TABLE},
    "most utility": {"rate_table": TABLE, "raise_targets": True},
}
every_aim = pytest.mark.parametrize("aim", AIMS.values(), ids=AIMS)


def channel(batch=1, users=3, receivers=1):
    """Two points with two antennas, and ten subcarriers. At a noise of 1e-3 the SNR is 20 dB."""
    return gaussian(np.random.default_rng(0), batch, users, receivers, 2, 2, 1, sum(SIZES))


def scheduler(policy, **options):
    return Scheduler(30, 0, SIZES[0], policy, **options)


def always(serving, precoder=None):
    return lambda seen: Assignment(serving, precoder)


def observed(h, no, ttis=1, options=None, **inputs):
    """What round robin saw in each TTI, and the decisions."""
    seen = []
    own = scheduler(lambda now: seen.append(now) or round_robin(now), **options or {})
    return seen, [own(h, no, **inputs) for _ in range(ttis)]


def test_it_sees_the_calls_inputs_and_each_subbands_mean_covariance():
    h, backlog, allowed = channel(), [0, 50, np.inf], np.array([[1, 1], [0, 1], [1, 0]], bool)
    inputs = {"backlog": backlog, "candidates": allowed, "rate_weight": [1, 2, 3]}
    (seen,), _ = observed(h, 1e-3, options=AIMS["most utility"], **inputs)
    outer = np.einsum("uqif,uqjf->fuqij", h[0, :, 0, :, :, 0].conj(), h[0, :, 0, :, :, 0])
    means = [part.mean(axis=0) for part in np.split(outer, [4, 8])]
    np.testing.assert_allclose(seen.covariance, means, rtol=1e-6)
    np.testing.assert_allclose(seen.noise, np.full((3, 3), 1e-3), rtol=1e-9)
    assert (seen.tti, seen.num_subbands, seen.num_ut, seen.num_bs) == (0, 3, 3, 2)
    assert (seen.backlog.tolist(), seen.weight.tolist()) == (backlog, [1, 2, 3])
    assert (seen.subband_sizes.tolist(), seen.max_power.tolist()) == (SIZES, [1, 1])
    assert np.array_equal(seen.candidates, allowed)
    assert np.array_equal(seen.h_freq, h[0])


def test_its_noise_holds_what_the_other_cluster_sent_when_the_csi_was_measured():
    h, options = channel(users=2), {"clusters": [[0], [1]]}
    seen, decisions = observed(h, 1e-3, 4, options, candidates=np.eye(2, dtype=bool), csi_age=2)
    beam = np.repeat(decisions[0].precoder[0, :, 1], SIZES, axis=0)
    heard = abs(np.einsum("af,fa->f", h[0, 0, 0, 1, :, 0], beam)) ** 2
    expected = 1e-3 + np.add.reduceat(heard, [0, 4, 8]) / SIZES
    assert np.array_equal(seen[0].in_cluster, np.eye(2))
    np.testing.assert_allclose(seen[2].noise[:, 0], 1e-3, rtol=1e-6)
    np.testing.assert_allclose(seen[3].noise[:, 0], expected, rtol=1e-4)


def test_an_observation_that_is_kept_still_describes_its_own_tti():
    def read_at_once(seen):
        at_once.append({name: np.copy(getattr(seen, name)) for name in FIELDS})
        return round_robin(seen)

    at_once, options = [], AIMS["most utility"] | {"clusters": [[0], [1]]}
    own = scheduler(read_at_once, **options)
    for seen in observed(channel(), 1e-3, 3, options)[0]:
        own(channel(), 1e-3)
        np.testing.assert_equal({name: getattr(seen, name) for name in FIELDS}, at_once[-1])


@pytest.mark.parametrize("keeps", [lambda seen: seen, lambda seen: seen.h_freq])
def test_what_is_kept_survives_a_caller_that_reuses_its_arrays(keeps):
    kept, h, backlog = [], channel(), np.ones(3)
    scheduler(lambda seen: kept.append(keeps(seen)) or round_robin(seen))(h, 1e-3, backlog=backlog)
    h[:], backlog[:] = 0, 0
    assert np.array_equal(getattr(kept[0], "h_freq", kept[0]), channel()[0])
    if isinstance(kept[0], Observation):
        assert kept[0].covariance.any()
        assert kept[0].backlog.tolist() == [1, 1, 1]


def test_it_sees_the_queues_the_acknowledgements_and_the_last_grant():
    inputs = {"age": [3, 0, 1], "deadline": [2, 5, 4], "traffic_class": [0, 1, 1]}
    inputs |= {"failed": [False, True, False], "serving_cell": [1, 0, 1], "offset_db": [0, 1, -2]}
    (first, second), (decision, _) = observed(channel(), 1e-3, 2, AIMS["most utility"], **inputs)
    for name, values in inputs.items():
        assert getattr(second, name) == pytest.approx(values)
    assert (first.last_serving == -1).all()
    assert np.array_equal(second.last_serving, decision.serving[0])
    assert second.mean_bits == pytest.approx(decision.bits[0])
    assert second.received_power == pytest.approx((abs(channel()[0]) ** 2).mean(axis=(1, 3, 4, 5)))


def test_weights_alone_run_the_built_in_search_for_the_weighted_sum_rate():
    h, weight = channel(batch=2, users=8), np.random.default_rng(1).uniform(0, 1, 8) ** 3
    own = scheduler(lambda seen: Assignment(weight=weight), **AIMS["most utility"])(h, 1e-3)
    built_in = scheduler("dps", **AIMS["most utility"])
    np.testing.assert_array_equal(own.precoder, built_in(h, 1e-3, rate_weight=weight).precoder)
    built_in.reset()
    assert (own.bits @ weight > built_in(h, 1e-3).bits @ weight).all()


@pytest.mark.parametrize("aim", ["least power", "most utility"])
@pytest.mark.parametrize("favourite", [0, 5])
def test_in_overload_the_heaviest_user_gets_the_most(aim, favourite):
    answer = Assignment(weight=np.where(np.arange(12) == favourite, 1000, 1))
    decision = scheduler(lambda seen: answer, **AIMS[aim])(channel(users=12), 1e-3, backlog=1e4)
    assert decision.bits[0, favourite] == decision.bits.max()


@every_aim
def test_candidates_alone_give_the_scheme_that_has_them(aim):
    def strongest(seen):
        return Assignment(candidates=seen.serving_cell[:, None] == np.arange(seen.num_bs))

    own, built_in = (scheduler(s, **aim)(channel(), 1e-3) for s in (strongest, "cscb-rsrp"))
    np.testing.assert_array_equal(own.precoder, built_in.precoder)


def test_an_observation_cannot_be_changed():
    (seen,), _ = observed(channel(), 1e-3)
    for name in FIELDS:
        with pytest.raises(AttributeError, match="read-only"):
            setattr(seen, name, 0)
        if isinstance(value := getattr(seen, name), np.ndarray):
            with pytest.raises(ValueError, match="read-only"):
                value[...] = 0
            with pytest.raises(ValueError, match="WRITEABLE"):
                value.flags.writeable = True


def test_with_reports_it_sees_no_channel():
    h, seen = channel(), []
    own = scheduler(lambda now: seen.append(now) or WeightedMmse()(now), **AIMS["most utility"])
    assert own(own.feedback(h, 1e-3, 1.0), 1e-3).size.any()
    assert seen[0].h_freq is None
    assert seen[0].feedback.cqi.any()


@every_aim
def test_named_users_get_beams_that_meet_their_targets_on_the_named_points(aim):
    h, serving = channel(), np.array([[0, 1, -1], [0, -1, 1], [-1, 1, 1]])
    decision = scheduler(always(serving), **aim)(h, 1e-3)
    assert np.array_equal(decision.serving[0], serving)
    sinr = mean_power_sinr(h, decision, 1e-3, SIZES[0])
    assert (sinr >= decision.sinr_target * (1 - 1e-6)).all()
    assert (decision.sinr_target[0, serving >= 0] > 0).all()
    assert (point_power(h, decision, SIZES[0]) <= 1 + 1e-9).all()


@pytest.mark.parametrize("aim", ["least power", "most utility"])
@pytest.mark.parametrize("streams", [1, 2])
def test_naming_the_points_and_subbands_of_dps_does_as_well_as_dps(aim, streams):
    def outcome(scheme, h):
        scheduler = Scheduler(46, 25, 4, scheme, max_streams=streams, **AIMS[aim])
        return scheduler(h, NOISE, backlog=backlog)

    backlog, bits, watts = 10 if aim == "least power" else np.inf, np.zeros(2), np.zeros(2)
    for seed in range(8):
        h = cellular(seed, sites=1, users=6, samples=8, ut_antennas=streams)
        built_in = outcome("dps", h)
        both = built_in, outcome(always(built_in.serving[0]), h)
        bits += [np.minimum(decision.bits, backlog).sum() for decision in both]
        watts += [decision.bs_power.sum() for decision in both]
    assert bits[1] >= 0.97 * bits[0]
    assert aim == "most utility" or watts[1] <= 1.02 * watts[0]


@every_aim
def test_whoever_does_not_fit_is_deferred_with_a_reason(aim):
    decision = scheduler(always(np.zeros((3, 12), int)), **aim)(channel(users=12), 1e-3)
    left_out = decision.serving < 0
    assert 0 < left_out.sum() < left_out.size
    assert (decision.deferred[left_out] != Deferral.NONE).all()


def test_its_own_precoders_are_sent_as_they_are_with_the_mcs_that_they_support():
    h, serving = np.repeat(channel()[..., :1], sum(SIZES), axis=-1), np.tile([0, 1, -1], (3, 1))
    own = h[0, [0, 1, 2], 0, [0, 1, 0], :, 0, 0].conj() * [[0.1], [0.05], [0]]
    precoder = np.tile(own, (3, 1, 1))
    decision = scheduler(always(serving, precoder), rate_table=TABLE)(h, 1e-3, offset_db=1)
    np.testing.assert_allclose(decision.precoder[0], precoder, rtol=1e-12)
    sinr_db = 10 * np.log10(mean_power_sinr(h, decision, 1e-3, SIZES[0])[0, 0, :2])
    best = [TABLE.mcs[TABLE.sinr_db + 1 <= level].max(initial=TABLE.mcs[0]) for level in sinr_db]
    assert decision.mcs[0].tolist() == [*best, -1]
    assert max(best) > TABLE.mcs[0]


@pytest.mark.parametrize("aim", ["least power", "most utility"])
def test_a_repeat_goes_first_although_the_policy_does_not_name_its_user(aim):
    own = scheduler(always(np.tile([0, -1, -1], (3, 1))), **AIMS[aim])
    decision = own(channel(), 1e-3, retransmit_mcs=[-1, 5, -1], retransmit_size=[0, 6, 0])
    assert decision.retransmission[0].tolist() == [False, True, False]
    assert (decision.mcs[0, 1], decision.size[0, 1]) == (5, 6)


@pytest.mark.parametrize(("size", "sent"), [(4, 4), (6, 6), (8, None)])
def test_own_precoders_carry_a_repeat_if_their_subbands_hold_it_and_else_new_data(size, sent):
    own = scheduler(always([[0], [-1], [0]], np.full((3, 1, 2), 0.1)), rate_table=TABLE)
    decision = own(channel(users=1), 1e-3, retransmit_mcs=5, retransmit_size=size)
    assert (decision.retransmission.item(), decision.size.item()) == (bool(sent), sent or 6)


@pytest.mark.parametrize("policy", [round_robin, WeightedMmse()], ids=["points", "precoders"])
@pytest.mark.parametrize(
    "options", [{"raise_targets": True, "exchange": "prices"}, {"objective": "energy"}], ids=str
)
def test_a_policy_need_not_know_of_streams_clusters_or_sleep(policy, options):
    h = cellular(0, sites=2, users=8, samples=10, ut_antennas=2)
    own = Scheduler(40, 20, 4, policy, by_site(2), rate_table=TABLE, max_streams=2, **options)
    decisions = [own(h, NOISE, backlog=200) for _ in range(8)]
    assert (sum(decision.size for decision in decisions) > 0).all()
    assert max(decision.bs_power.max() for decision in decisions) <= 10 * (1 + 1e-6)


def test_weighted_mmse_keeps_to_the_limit_on_layers():
    def most_layers(limit):
        own = scheduler(WeightedMmse(), max_layers=limit, **AIMS["most utility"])
        h = np.repeat(channel(users=6)[..., :1], sum(SIZES), axis=-1)
        return (own(h, 1e-3, candidates=[True, False]).serving >= 0).sum(axis=-1).max()

    assert (most_layers(None), most_layers(1)) == (2, 1)


@dataclass
class Counter:
    calls: int = 0

    def __call__(self, seen):
        self.calls += 1
        return Assignment(np.tile(np.where(np.arange(3) == self.calls % 3, 0, -1), (3, 1)))


def test_each_batch_entry_has_its_own_copy_which_a_reset_renews():
    def users_served():
        return own(channel(batch=2), 1e-3).size.argmax(axis=-1).tolist()

    own = scheduler(policy := Counter())
    assert [users_served(), users_served()] == [[1, 1], [2, 2]]
    own.reset()
    assert (users_served(), policy.calls) == ([1, 1], 0)


POINTS, BEAMS = np.zeros((3, 3), int), np.full((3, 3, 2), 0.01)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (POINTS, "expected an Assignment"),
        (Assignment(weight=[1, 2]), r"weight has shape \(2,\)"),
        (Assignment(weight=[1, -1, 1]), "weight"),
        (Assignment(weight=[1, np.nan, 1]), "weight"),
        (Assignment(precoder=BEAMS), "precoder needs serving"),
        (Assignment(POINTS, candidates=True), "give one of them"),
        (Assignment(POINTS[0]), r"shape \(3,\); expected \[num_subbands, num_ut\]"),
        (Assignment([[0], [0, 0]]), "serving"),
        (Assignment(POINTS * np.nan), "serving.*nan"),
        (Assignment(POINTS + 0.5), "serving.*0.5"),
        (Assignment(POINTS == 0), "serving"),
        (Assignment(POINTS + 2), "serving.* 2.*expected -1 to 1"),
        (Assignment(POINTS + 1), "point 1 is not a candidate of user 2"),
        (Assignment(np.diag([1, 0, 0])), r"user 0 has the points \[0, 1\]"),
        (Assignment(POINTS, BEAMS[0]), r"precoder has shape \(3, 2\)"),
        (Assignment(POINTS, [[0], [0, 0]]), "precoder"),
        (Assignment(POINTS, BEAMS * np.nan), "NaN"),
        (Assignment(POINTS, BEAMS * 100), "point 0 would send 60 W, above its cap of 1 W"),
        (Assignment(POINTS, BEAMS), "point 0 would send 3 layers on subband 0.*max_layers"),
        (Assignment(POINTS, BEAMS[:, :, None] * [[0], [1]]), "user 0 .*streams"),
    ],
)
def test_an_answer_that_cannot_be_sent_names_the_policy_the_tti_and_the_cause(answer, cause):
    def mine(seen, late):
        return late if seen.tti == 2 else Assignment(POINTS - 1)

    own = scheduler(partial(mine, late=answer), max_streams=2, max_layers=2)
    call = partial(own, channel(receivers=2), 1e-3, candidates=[[1, 1], [1, 1], [1, 0]])
    call(), call()
    with pytest.raises(InputError, match=f"Policy mine, in TTI 2,.*{cause}"):
        call()


def test_its_own_exception_keeps_its_type_and_traceback():
    def mine(seen):
        return {}["missing"]

    with pytest.raises(KeyError) as caught:
        scheduler(mine)(channel(), 1e-3)
    assert caught.traceback[-1].name == "mine"
