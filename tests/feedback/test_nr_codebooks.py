"""NR's codebooks against the standard's formulas, written out entry by entry."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from cellular import gaussian

from dps_rrm.errors import InputError
from dps_rrm.feedback import TypeI, TypeII
from dps_rrm.feedback.panel import ARRAYS
from dps_rrm.scheduler import Scheduler

RANK_TWO_OFFSETS = {
    (2, 1): [(0, 0), (4, 0)],
    (4, 1): [(0, 0), (4, 0), (8, 0), (12, 0)],
    (2, 2): [(0, 0), (4, 0), (0, 4), (4, 4)],
    (3, 2): [(0, 0), (4, 0), (0, 4), (8, 0)],
    (4, 2): [(0, 0), (4, 0), (0, 4), (8, 0)],
}
RANK_FOUR_OFFSETS = {
    (2, 1): [(4, 0)],
    (4, 1): [(4, 0), (8, 0), (12, 0)],
    (2, 2): [(4, 0), (0, 4), (4, 4)],
    (3, 2): [(4, 0), (0, 4), (4, 4), (8, 0)],
}


def beam(n1, n2, across, up, half=False):
    steps = (1 + half) * across / (4 * n1), up / (4 * n2)
    places = product(range(n1 // (1 + half)), range(n2))
    return np.array([np.exp(2j * np.pi * (a * steps[0] + b * steps[1])) for a, b in places])


def type_one(n1, n2, rank):
    """Every precoder, ``[i1,1, i1,2, i1,3, i2, layer, port]``."""
    split = rank > 2 and n1 * n2 >= 8
    offsets = RANK_FOUR_OFFSETS if rank > 2 else RANK_TWO_OFFSETS
    third = [(0, 0)] if rank == 1 else range(4) if split else offsets[n1, n2]
    sizes = 4 * n1 // (1 + split), 4 * n2 if n2 > 1 else 1, len(third), 4 if rank == 1 else 2
    book = np.empty((*sizes, rank, 2 * n1 * n2), complex)
    for across, up, k, n in np.ndindex(sizes):
        f, v = 1j**n, beam(n1, n2, across, up, split)
        if split:
            t, signs = np.exp(1j * np.pi * k / 4), [(1, 1), (-1, 1), (1, -1), (-1, -1)]
            columns = [(v, s * t * v, r * f * v, s * r * f * t * v) for s, r in signs]
        else:
            w = beam(n1, n2, across + third[k][0], up + third[k][1])
            columns = [(v, f * v), (w, f * w), (v, -f * v), (w, -f * w)]
            columns = columns[::3] if rank == 2 else columns
        book[across, up, k, n] = [np.concatenate(column) for column in columns[:rank]]
    return book / np.sqrt(rank * 2 * n1 * n2)


def all_layers(book, rank):
    *wideband, phases = book.sizes(rank)
    indices = np.array(list(np.ndindex(*wideband)))
    layers = book.layers(rank, indices, np.tile(np.arange(phases), (len(indices), 1)))
    return layers.reshape(*wideband, *layers.shape[1:])


def clustered(rng, users, receivers, n1, n2, samples):
    """Eight paths around each user's own direction, ``[user, ut_ant, port, sample]``."""
    angles = rng.uniform(0, 16 * n1, (users, 1, 2)) + rng.normal(0, 2, (users, 8, 2))
    waves = np.array([[beam(n1, n2, *path) for path in paths] for paths in angles])
    delays = np.exp(-1j * rng.exponential(0.3, (users, 8, 1)) * np.arange(samples))
    h = np.einsum("ukrp,ukn,uks->urpns", gaussian(rng, users, 8, receivers, 2), waves, delays)
    return h.reshape(users, receivers, -1, samples) / 8**0.5


def reports(h, codebook, no=1.0, subband_size=1, max_streams=None):
    """Of one point with 1 W for a subcarrier, from ``[user, ut_ant, port, subcarrier]``."""
    options = {"subband_size": subband_size, "max_streams": max_streams or h.shape[1]}
    scheduler = Scheduler(30 + 10 * np.log10(h.shape[-1]), **options)
    return scheduler.feedback(h[None, :, :, None, :, None], no, 1.0, codebook=codebook)


@pytest.mark.parametrize("array", RANK_TWO_OFFSETS)
@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_type_one_is_the_standards(array, rank):
    ours = all_layers(TypeI(*array), rank) / rank**0.5
    np.testing.assert_allclose(ours, type_one(*array, rank), rtol=1e-12)


def test_type_one_on_two_ports_is_the_standards_table():
    one, two = (all_layers(TypeI(1), rank).reshape(-1, rank, 2) * 2**0.5 for rank in (1, 2))
    np.testing.assert_allclose(one[:, 0], [[1, 1], [1, 1j], [1, -1], [1, -1j]], atol=1e-12)
    np.testing.assert_allclose(two.mT, [[[1, 1], [1, -1]], [[1, 1], [1j, -1j]]], atol=1e-12)
    h = gaussian(np.random.default_rng(0), 30, 2, 2, 13)
    ours, lte = reports(h, TypeI(1), no=0.3), reports(h, None, no=0.3)
    assert (ours.cqi.tolist(), ours.bits.tolist()) == (lte.cqi.tolist(), lte.bits.tolist())
    with pytest.raises(InputError, match="no Type II codebook for 2 ports"):
        TypeII(1)


@pytest.mark.parametrize("array", ARRAYS[1:])
def test_type_one_has_orthonormal_layers_and_as_many_precoders_as_the_standard(array):
    beams = np.prod(array) * (16 if array[1] > 1 else 4)
    above_two = {(2, 1): 1, (4, 1): 3, (2, 2): 3, (6, 1): 4, (3, 2): 4}.get(array, 4 / 2)
    for rank, count in enumerate([4, 4 if array == (2, 1) else 8, *[2 * above_two] * 2], 1):
        layers = all_layers(TypeI(*array), rank).reshape(-1, rank, 2 * np.prod(array))
        assert len(np.unique(layers.round(6).reshape(len(layers), -1), axis=0)) == beams * count
        np.testing.assert_allclose(layers @ layers.conj().mT - np.eye(rank), 0, atol=1e-12)


@pytest.mark.parametrize(("array", "loss"), [((2, 1), 1e-9), ((2, 2), 0.03), ((4, 2), 0.03)])
def test_the_shortlist_loses_little_against_an_exhaustive_search(array, loss):
    h = clustered(np.random.default_rng(0), 6, 4, *array, 4)
    links = h.transpose(0, 3, 1, 2).reshape(6, 2, 2, 4, -1)
    for rank, found in enumerate(TypeI(*array).search(links, 4), 1):
        book = type_one(*array, rank)
        g = np.einsum("uskrp,...lp->...uskrl", links, book, optimize=True)
        error = np.einsum("...kll->...", np.linalg.inv(np.eye(rank) + g.conj().mT @ g)).real / (
            2 * rank
        )
        chosen = error[*found.wideband.T[..., None], found.pmi, *np.ogrid[:6, :2]]
        np.testing.assert_allclose(found.sinr, 1 / chosen - 1, rtol=1e-9)
        best = -np.log(error.min(axis=3)).sum(axis=-1).min(axis=(0, 1, 2))
        assert -np.log(chosen).sum() >= (1 - loss) * best.sum()


def test_type_two_is_the_weighted_sum_that_its_indices_name():
    h = clustered(np.random.default_rng(0), 4, 2, 4, 2, 3)
    feedback = reports(h, TypeII(4, 2, beams=3, phases=4), no=0.01)
    assert (feedback.rank == 2).all()
    for user, subband, layer in np.ndindex(4, 3, 2):
        q1, q2, *rest = feedback.wideband[0, user, 0]
        beams = np.array([beam(4, 2, 4 * (n // 2) + q1, 4 * (n % 2) + q2) for n in rest[:3]])
        levels = np.reshape(rest[3:], (2, 2, 3))[layer]
        digits = np.base_repr(feedback.pmi[0, user, 0, subband], 4).zfill(12)[::-1]
        phases = 1j ** np.reshape(list(map(int, digits)), (2, 2, 3))[layer]
        column = (((levels > 0) * 2 ** ((levels - 7) / 2) * phases) @ beams).ravel()
        ours = feedback.precoder[0, user, 0, subband, layer]
        np.testing.assert_allclose(ours, column / np.linalg.norm(column) / 2**0.5, atol=1e-12)
        assert 1 in phases[levels == 7]


def test_type_two_takes_the_beams_that_an_exhaustive_search_finds_strongest():
    h = clustered(np.random.default_rng(0), 10, 2, 4, 2, 3)
    feedback, halves = reports(h, TypeII(4, 2, beams=3)), h.reshape(10, 4, 8, 3)

    def carried(q1, q2, *chosen):
        beams = [beam(4, 2, 4 * (n // 2) + q1, 4 * (n % 2) + q2) for n in chosen]
        return np.sum(abs(np.array(beams) @ halves) ** 2, axis=(1, 2, 3))

    every = [carried(*q, *chosen) for q in np.ndindex(4, 4) for chosen in combinations(range(8), 3)]
    ours = [carried(*feedback.wideband[0, user, 0, :5])[user] for user in range(10)]
    np.testing.assert_allclose(ours, np.max(every, axis=0), rtol=1e-5)


def test_type_two_tends_to_the_eigenvector_as_beams_and_phases_grow():
    h = clustered(np.random.default_rng(0), 200, 2, 4, 1, 1)
    strongest = np.linalg.svd(h[..., 0])[2][:, 0]
    books = [TypeI(4), *(TypeII(4, 1, *keys) for keys in [(2, 4), (2, 8), (3, 8), (4, 8)])]
    beams = [reports(h, book, max_streams=1).precoder[0, :, 0, 0, 0] for book in books]
    share = np.mean(abs(np.sum(strongest * beams, axis=-1)) ** 2, axis=-1)
    assert (np.diff(share) > 0).all()
    # With all beams only rounding is left, and phases within ±22.5° keep sinc²(1/8) of the power.
    assert share[-1] > np.sinc(1 / 8) ** 2


@pytest.mark.parametrize(("book", "bits"), [(TypeI(8, 2), (34, 23)), (TypeII(8, 2), (312, 609))])
def test_reports_count_their_bits(book, bits):
    h = gaussian(np.random.default_rng(0), 1, 2, 32, 13)
    both = reports(h, book, no=0.01)
    for rank, expected in enumerate(bits, 1):
        wideband = both.wideband * isinstance(book, TypeII)  # Type I's differ with the rank.
        feedback = replace(both, rank=np.full_like(both.rank, rank), wideband=wideband)
        assert feedback.pmi_bits.item() == expected
        amplitude_counts = 2 * 3 * isinstance(book, TypeII)
        assert feedback.bits.item() == 1 + amplitude_counts + expected + 4 + 13 * 2


def test_a_weight_of_zero_needs_no_phases():
    wave = np.kron([1, 0.5j], beam(8, 2, 5, 3)).conj()
    feedback = reports(np.tile(wave[:, None], (1, 1, 1, 13)), TypeII(8, 2))
    assert feedback.pmi_bits.item() == 4 + 11 + 3 + 21 + 13 * 3
    assert abs(feedback.precoder[0, 0, 0, 0, 0] @ wave) == pytest.approx(20**0.5, rel=1e-12)


@pytest.mark.parametrize("kind", [TypeI, TypeII])
@pytest.mark.parametrize(
    ("max_qam", "bits", "cqi"), [(64, 6.3, 15), (256, 6.3, 13), (64, 1.0, 5), (256, 1.0, 3)]
)
def test_the_cqi_table_follows_the_highest_modulation(kind, max_qam, bits, cqi):
    sinr = 10**0.2 * (2**bits - 1)
    feedback = reports(np.ones((1, 1, 8, 1)), kind(4, max_qam=max_qam), no=8 / sinr)
    assert feedback.cqi.item() == cqi


@pytest.mark.parametrize("book", [TypeI(4, 2), TypeII(4, 2)])
def test_covariances_predict_the_signal_and_the_leak_of_unseen_channels(book):
    rng = np.random.default_rng(1)
    h = clustered(rng, 300, 1, 4, 2, 4)
    feedback = reports(h, book, no=2.0, subband_size=4)
    covariance, own = feedback.covariance(2.0)[0, :, 0, 0, 0], feedback.precoder[0, :, 0, 0, 0]
    others = np.roll(own, 1, axis=0)
    others -= own * np.vecdot(own, others)[:, None]
    for beams, tolerance_db in (own, 1), (others, 3):
        expected = np.einsum("um,umn,un", beams.conj(), covariance, beams).real
        true = np.sum(abs(np.einsum("ums,um->us", h[:, 0], beams)) ** 2) / 4
        assert abs(10 * np.log10(expected / true)) < tolerance_db
    assert np.linalg.eigvalsh(covariance).min() > -1e-9
    # What has aged keeps the link's direction, and its whole power.
    aged = feedback.covariance(2.0, serving=False, csi_correlation=0)[0, :, 0, 0, 0]
    assert np.einsum("umm->u", aged).real == pytest.approx(16, rel=0.05)
    assert np.einsum("um,umn,un->u", own.conj(), aged, own).real.min() > 2


@pytest.mark.parametrize("book", [None, TypeI(2), TypeII(2)])
def test_layers_that_are_not_sent_leak_and_those_of_a_repeat_have_beams_of_their_own(book):
    h = gaussian(np.random.default_rng(0), 20, 4, 4, 1)
    feedback = reports(h, book, no=0.05, max_streams=2)
    assert (feedback.rank == 2).all()
    every, ones, beams = np.nonzero(feedback.rank), np.ones((1, 20, 1)), feedback.precoder[0, :, 0]

    def covariances(sent):
        flat = feedback.layer_covariances(every, ones[..., 0] / 20, ones, True, [sent] * 20, 3)
        square = flat.reshape(20, 3, 4, 4)
        return (square + square.mT) / 2 + 1j * (square - square.mT) / 2

    one, two, three = map(covariances, (1, 2, 3))
    heard = [
        np.einsum("ukm,umn,ukn->ku", beams[:, 0].conj(), r[:, 0], beams[:, 0]) for r in (one, two)
    ]
    assert (heard[0][0].real > heard[1][0].real).all()
    assert (heard[0][1].real > 1e-3 * heard[0][0].real).all()
    assert (heard[0][1].real < 0.3 * heard[0][0].real).all()
    assert not one[:, 1:].any()
    extra = np.linalg.eigh(three[:, 2])[1][..., -1]
    np.testing.assert_allclose(np.vecdot(beams[:, 0], extra[:, None]), 0, atol=1e-9)


def test_points_with_different_arrays_report_as_they_would_alone():
    h = gaussian(np.random.default_rng(0), 1, 2, 2, 2, 8, 1, 3)
    h[0, 0, :, 1] = h[0, 1, :, 0] = h[:, :, :, 1, 4:] = 0
    books = [TypeII(2, 2), TypeI(2)]
    scheduler = Scheduler(subband_size=1, max_streams=2)
    feedback = scheduler.feedback(h, 1.0, np.eye(2), codebook=books)
    assert feedback.point.tolist() == [[[0, -1], [1, -1]]]
    for q, book in enumerate(books):
        ports = slice(book.ports)
        alone = scheduler.feedback(h[:, [q]][:, :, :, [q], ports], 1.0, 1.0, codebook=book)
        assert feedback.bits[0, q, 0] == alone.bits.item()
        covariance = feedback.covariance(1.0)[0, q, 0]
        np.testing.assert_allclose(covariance[..., ports, ports], alone.covariance(1.0)[0, 0, 0])
        assert not covariance[..., book.ports :].any()
    decision = scheduler(feedback, 1e-3)
    assert decision.size.all()
    assert abs(decision.stream_precoder[0, :, 1, :, 4:]).max() < 1e-9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TypeI(5), r"nearest array with one has columns=4 and rows=1 \(8 ports\)"),
        (lambda: TypeII(2, 4), "columns=4 and rows=2"),
        (lambda: TypeI(8, 4), "columns=4 and rows=4"),
        (lambda: TypeI(2.5), "whole number"),
        (lambda: TypeI(2, max_qam=16), "64 or 256"),
        (lambda: TypeII(2, beams=4), "2 with 4 ports"),
        (lambda: TypeII(4, phases=16), "4 or 8"),
        (lambda: reports(np.ones((1, 1, 8, 1)), TypeI(2)), "8 antennas.*is for 4"),
        (lambda: reports(np.ones((1, 1, 8, 3)) * [1, 0, 1], TypeI(2)), "8 antennas.*is for 4"),
        (lambda: reports(np.ones((1, 1, 4, 1)), TypeI(4)), "4 antennas.*is for 8"),
        (lambda: reports(np.ones((1, 1, 4, 1)), "type1"), "expected TypeI"),
        (lambda: reports(np.ones((1, 1, 4, 1)), [TypeI(2)] * 2), "2 entries"),
        (lambda: reports(np.full((1, 1, 4, 1), np.nan), TypeI(2)), "h_freq holds"),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_replaced_reports_must_name_a_precoder():
    feedback = reports(np.ones((1, 2, 4, 1)), TypeII(2))
    for changes, message in [
        ({"rank": feedback.rank + 1}, "without the strongest amplitude"),
        ({"wideband": feedback.wideband * 0}, "a beam twice"),
        ({"wideband": feedback.wideband + 8}, "wideband holds 8; expected 0 to 3"),
        ({"wideband": None}, "wideband"),
    ]:
        with pytest.raises(InputError, match=message):
            replace(feedback, **changes)


@pytest.mark.sionna
@pytest.mark.parametrize(("columns", "rows", "across", "up"), [(8, 2, 27, 1), (4, 4, 3, 14)])
def test_a_plane_wave_through_a_studys_array_picks_its_own_beam(columns, rows, across, up):
    from dps_rrm.radio.antennas import AntennaArray, Directions
    from dps_rrm.radio.carrier import Radio

    radio = Radio(bs_antennas=32, bs_rows=rows, cross_polarized=True)
    array = AntennaArray(radio, 32, "38.901", "cross", rows=rows)
    # A beam's phase grows along +y and downwards, so it sends towards -y and upwards.
    y, z = -((across / (2 * columns) + 1) % 2 - 1), (up / (2 * rows) + 1) % 2 - 1
    zenith, azimuth = np.full((1, 1), np.arccos(z)), np.arctan2([[y]], (1 - y**2 - z**2) ** 0.5)
    ray = Directions.from_angles(*np.float32([zenith, azimuth]))
    field, phasor = array.response(ray, np.eye(3)[None])
    h = np.kron(field[:, 0].ravel(), phasor.ravel()).reshape(1, 1, 32, 1)
    first, second = (reports(h, kind(columns, rows)) for kind in (TypeI, TypeII))
    assert first.wideband.ravel().tolist() == [across, up, 0]
    q1, q2, *rest = second.wideband.ravel()
    strongest = rest[np.argmax(rest[4:12]) % 4]
    assert (4 * (strongest // rows) + q1, 4 * (strongest % rows) + q2) == (across, up)
