from dataclasses import replace

import numpy as np
import pytest

from benchmarks.channel import sionna_model, sionna_response
from dps_rrm.radio import channel as channel_module
from dps_rrm.radio.antennas import AntennaArray, Directions
from dps_rrm.radio.channel import Channel, Radio, channel_memory, draw_drop, prb_grid
from dps_rrm.radio.draws import sionna_topology
from dps_rrm.radio.noise import add_noise
from dps_rrm.radio.paths import weigh_rays
from dps_rrm.radio.synthesis import Samples, sum_paths
from dps_rrm.radio.topology import Layout, drop_topology
from dps_rrm.sionna.backend import GENERATION, own_random_stream, phy, to_numpy

pytestmark = pytest.mark.sionna

SMALL = Layout(sites=1, users_per_sector=4, indoor_fraction=0.3, isd_m=300)
NARROW = Radio(num_prb=6)


def panel(count, pattern, pair=None):
    polarization = ("dual", pair) if pair else ("single", "V")
    columns = count // 2 if pair else count
    return phy.channel.tr38901.PanelArray(1, columns, *polarization, pattern, 2e9)


def plain_model(ut_array, bs_array):
    return phy.channel.tr38901.UMa(2e9, "low", ut_array, bs_array, "downlink")


def response(channel, ttis):
    return np.concatenate([channel.at(tti) for tti in ttis], axis=5)


def link_power(h_freq):
    return np.mean(np.abs(h_freq) ** 2, axis=(0, 2, 4, 5, 6))


def worst_link_error_db(actual, expected):
    return 10 * np.log10((link_power(actual - expected) / link_power(expected)).max())


@pytest.fixture(scope="module")
def small():
    topology = drop_topology(SMALL, seed=1)
    return topology, Channel(topology, NARROW, seed=1)


@pytest.mark.parametrize(
    ("model", "speed_kmh", "ut_antennas", "cross_polarized"),
    [("uma", 3, 1, False), ("umi", 30, 4, True), ("rma", 120, 2, False)],
)
def test_every_link_is_sionnas_own_sum_to_minus_50_db(
    model, speed_kmh, ut_antennas, cross_polarized
):
    layout = Layout(model=model, users_per_sector=1, indoor_fraction=0.3, speed_kmh=speed_kmh)
    topology = drop_topology(layout, seed=2)
    radio = replace(NARROW, ut_antennas=ut_antennas, cross_polarized=cross_polarized, upright=False)
    ours = response(Channel(topology, radio, seed=3), range(0, 228, 19))

    pairs = ("VH", "cross") if cross_polarized else (None, None)
    arrays = panel(ut_antennas, "omni", pairs[0]), panel(4, "38.901", pairs[1])
    first_sectors = np.arange(0, 21, 3)
    expected = sionna_response(topology, radio, arrays, 3, range(0, 228, 19))
    assert worst_link_error_db(ours[:, :, :, first_sectors], expected) < -50


def test_a_clusters_rays_are_sionnas_in_another_order():
    topology = drop_topology(replace(SMALL, users_per_sector=20), seed=1)
    (_, _, clusters), _, rays = sionna_model(topology, NARROW, seed=1, draw=0)
    clusters = clusters.rows(np.flatnonzero(clusters.direct == 0))
    live = to_numpy(rays.powers)[0, 0] > 0
    angles = clusters.ray_angles()
    for ours, name in zip(angles, ["zod", "aod", "zoa", "aoa"], strict=True):
        theirs = to_numpy(getattr(rays, name))[0, 0][live]
        distance = np.abs(np.exp(1j * ours.T)[..., None] - np.exp(1j * theirs)[:, None])
        # Sionna 1 misplaces one ray.
        assert (np.sum(distance.min(axis=-1) < 1e-4, axis=-1) >= 18 + GENERATION).all()

    offsets = (angles[1::2] - clusters.angles.T[1::2, None]) / clusters.spreads.T[1::2, None]
    strong = clusters.delay_spread > 0
    assert abs(np.mean(offsets[0] * offsets[1])) < 0.03
    assert np.std(offsets[:, 0, ~strong]) == pytest.approx(1, rel=0.1)
    np.testing.assert_allclose(np.abs(offsets[:, 12:16, strong]).mean(axis=1), 1.01625, rtol=1e-3)
    coupling = clusters.coupling(0)
    xpr_db = 20 * np.log10(np.abs(coupling[0, 0] / coupling[0, 1]))
    theirs = 10 * np.log10(to_numpy(rays.xpr)[0, 0][live])
    assert [xpr_db.mean(), xpr_db.std()] == pytest.approx([theirs.mean(), theirs.std()], rel=0.03)
    assert abs(np.mean(coupling * clusters.coupling(1).conj())) < 0.03 * np.mean(abs(coupling) ** 2)


def test_node_links_are_sionnas_umi_over_the_same_users():
    topology = drop_topology(replace(SMALL, nodes_per_sector=2, hotspot_fraction=0.5), seed=4)
    ours = response(Channel(topology, replace(NARROW, node_antennas=2), seed=5), range(3))

    arrays = panel(1, "omni"), panel(2, "omni")
    expected = sionna_response(topology, NARROW, arrays, 5, range(3), draw=1)
    assert worst_link_error_db(ours[:, :, :, 3:, :2], expected) < -50
    assert not ours[:, :, :, 3:, 2:].any()


@pytest.mark.parametrize("spacing_khz", [30, 60, 120])
def test_a_tti_is_a_slot_and_a_prb_widens_with_nrs_subcarrier_spacing(spacing_khz):
    radio = replace(NARROW, subcarrier_spacing_hz=1e3 * spacing_khz)
    assert (1 / radio.tti_s, radio.prb_hz) == pytest.approx(
        {30: (2000, 360e3), 60: (4000, 720e3), 120: (8000, 1440e3)}[spacing_khz]
    )
    topology, ttis = drop_topology(replace(SMALL, speed_kmh=30), seed=1), range(0, 300, 101)
    arrays = panel(1, "omni"), panel(4, "38.901")
    expected = sionna_response(topology, radio, arrays, 1, ttis)
    ours = response(Channel(topology, radio, seed=1), ttis)
    assert worst_link_error_db(ours[:, :, :, :1], expected) < -50


@pytest.mark.parametrize("columns", [1, 2])
def test_dense_urbans_ports_are_sionnas_128_elements_summed_in_tilted_columns(columns):
    layout = replace(
        SMALL, downtilt_deg=12, cars=True, outdoor_speed_kmh=30, high_loss_fraction=0.2
    )
    radio = Radio(
        carrier_hz=4e9,
        num_prb=6,
        bs_antennas=32 // columns,
        columns_per_port=columns,
        bs_rows=2,
        elements_per_port=4,
        vertical_spacing=0.8,
        ut_antennas=4,
        cross_polarized=True,
    )
    topology, ttis = drop_topology(layout, seed=1), range(0, 100, 47)
    speed_kmh = 3.6 * np.linalg.norm(topology.ut_velocity, axis=1)
    np.testing.assert_allclose(speed_kmh, np.where(topology.indoor, 3, 30))
    ours = response(Channel(topology, radio, seed=1), ttis)[:, :, :, :1]

    array = phy.channel.tr38901.PanelArray
    spacings = {"element_horizontal_spacing": 0.5, "element_vertical_spacing": 0.8}
    arrays = (
        array(1, 2, "dual", "VH", "omni", 4e9),
        array(8, 8, "dual", "cross", "38.901", 4e9, **spacings),
    )
    upright = replace(topology, layout=replace(layout, downtilt_deg=0))
    elements = sionna_response(upright, radio, arrays, 1, ttis)
    # Equation (7.3-1), about the middle of a port; Sionna counts a column's elements downwards.
    weights = np.exp(2j * np.pi * 0.8 * (np.arange(4) - 1.5) * np.cos(np.deg2rad(102))) / 2
    ports = np.moveaxis(elements.reshape(1, 12, 4, 1, 32, 4, 3, 6), 5, -1) @ weights
    ports = ports.reshape(1, 12, 4, 1, -1, columns, 2, 3, 6).sum(axis=5) / columns**0.5
    ports = ports.reshape(ours.shape)
    assert worst_link_error_db(ours, ports) < -50


def test_the_correlation_is_each_links_own_whatever_its_phase(small):
    _, channel = small
    starts = np.random.default_rng(0).integers(10**8, size=500)
    now = response(channel, starts)
    for age in (0, 15, 70):
        overlap = np.mean(now.conj() * response(channel, starts + age), axis=(0, 2, 4, 5, 6))
        measured = np.abs(overlap) / link_power(now)
        np.testing.assert_allclose(channel.correlation(age), measured, atol=0.12)
    # Jakes' J0 is 0 at this age.
    assert np.quantile(measured, 0.25) > 0.2


def test_cosited_sectors_differ_only_in_direction_and_phase(small):
    topology, channel = small
    turned = Channel(replace(topology, bs_azimuth=np.roll(topology.bs_azimuth, 1)), NARROW, seed=1)
    difference_db = 10 * np.log10(turned.gain / np.roll(channel.gain, 1, axis=1))
    assert np.abs(difference_db).max() < 1.5
    assert np.ptp(10 * np.log10(channel.gain), axis=1).mean() > 10
    assert worst_link_error_db(turned.at(0), np.roll(channel.at(0), 1, axis=3)) > -3


def test_gain_is_the_mean_power_over_a_long_time(small):
    _, channel = small
    mean = link_power(response(channel, np.random.default_rng(0).integers(10**8, size=1000)))
    np.testing.assert_allclose(mean, channel.gain, rtol=0.15)


def test_a_tti_does_not_depend_on_what_was_asked_before(small):
    topology, channel = small
    ttis = [-5, 0, 161, 162, 700, 10**7]
    backwards = response(Channel(topology, NARROW, seed=1), ttis[::-1])
    np.testing.assert_array_equal(response(channel, ttis), backwards[..., ::-1, :])
    assert not np.allclose(Channel(topology, NARROW, seed=2).at(0), channel.at(0), atol=0)


@pytest.mark.parametrize("moving", [False, True])
def test_a_users_channel_and_its_errors_do_not_depend_on_who_else_is_asked_for(moving):
    topology = drop_topology(replace(SMALL, nodes_per_sector=3, speed_kmh=30), seed=1)
    power, rng = np.where(topology.is_node, 1.0, 40.0), np.random.default_rng(0)
    whole, lazy = (Channel(topology, replace(NARROW, moving=moving), 1, power) for _ in range(2))
    assert moving or whole.faint.any()

    def noisy(h_freq, users):
        out, links = np.zeros_like(h_freq), np.repeat(users[:, None], topology.num_bs, axis=1)
        add_noise(h_freq, whole.gain, np.random.default_rng(5), links, out)
        return out

    for tti in (0, 0, 1, 40, 2, 600, 600, 601):
        users = rng.random(topology.num_ut) < 0.3
        expected = noisy(whole.at(tti), users | True)[:, users]
        np.testing.assert_array_equal(noisy(lazy.at(tti, users), users)[:, users], expected)


def test_interpolation_holds_before_the_start_and_hours_after_it(small):
    topology, channel = small
    ttis = [-170, -1, 10**7, 10**7 + 80]
    exact = np.zeros((1, 12, 1, 3, 4, len(ttis), 6), complex)
    [(draw, gain)] = draw_drop(topology, NARROW, seed=1)
    for paths in weigh_rays(draw._replace(clusters=draw.clusters.times(gain)), topology, NARROW):
        sums, links = Samples.blank(paths, len(ttis), 6).response, np.arange(len(paths.user))
        sum_paths(paths, links, 1e-3 * np.array(ttis), NARROW.frequencies_hz, sums)
        exact[0, paths.user, :, paths.point] = np.moveaxis(sums, 1, -2)
    assert worst_link_error_db(response(channel, ttis), exact) < -50


def test_users_at_rest_have_a_constant_channel():
    channel = Channel(drop_topology(replace(SMALL, speed_kmh=0), seed=1), NARROW, seed=1)
    assert (link_power(channel.at(5000) - channel.at(0)) < 1e-10 * channel.gain).all()


def test_a_large_drop_is_drawn_in_slices_of_users(monkeypatch):
    monkeypatch.setattr(channel_module, "_MOST_USERS_IN_A_DRAW", 7)
    topology = drop_topology(SMALL, seed=1)
    ours = Channel(topology, NARROW, seed=1).at(0)

    arrays = panel(1, "omni"), panel(4, "38.901")
    expected = sionna_response(topology, NARROW, arrays, 1, range(1), draw=1)
    assert worst_link_error_db(ours[:, 6:, :, :1], expected) < -50


def test_building_a_channel_leaves_the_users_random_streams_alone(small):
    def next_numbers():
        return [
            *to_numpy(phy.utils.complex_normal([3])),
            phy.config.np_rng.random(),
            phy.config.py_rng.random(),
        ]

    phy.config.seed = 7
    expected = next_numbers(), next_numbers()
    phy.config.seed = 7
    before = next_numbers()
    Channel(small[0], NARROW, seed=1)
    assert (before, next_numbers()) == expected
    assert phy.config.seed == 7


def test_ten_stacked_elements_give_18_dbi_at_their_tilt_and_a_null_beside_it():
    tilt = np.deg2rad(12)
    below_horizon = np.array([[tilt, np.arcsin(np.sin(tilt) + 0.2)]], np.float32).T
    rays = Directions.from_angles(np.pi / 2 + below_horizon, 0 * below_horizon)
    array = AntennaArray(NARROW, 1, "38.901", "cross", stack=10)
    field, _ = array.response(rays, np.eye(3)[None], tilt)
    peak, null = np.sum(field**2, axis=(0, 1, 3))
    assert 10 * np.log10(peak) == pytest.approx(18 - 12 * (12 / 65) ** 2, rel=1e-5, abs=0)
    assert null < 1e-8 * peak


def test_the_memory_estimate_covers_what_a_channel_keeps(small):
    _, channel = small
    response(channel, range(0, 3000, 100))
    windows = [links._samples.values for links in channel._standing.links]
    kept = sum(samples.response.nbytes for kept in windows for samples, _ in kept.values())
    kept += 2 * channel.at(0).nbytes
    wide, wider = (channel_memory(SMALL, replace(NARROW, num_prb=n)) for n in (6000, 6006))
    assert wider - wide == pytest.approx(kept, rel=0.01, abs=0)


def test_the_prb_grid_has_the_channels_frequencies():
    grid = prb_grid(NARROW)
    frequencies = phy.channel.subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
    np.testing.assert_array_equal(to_numpy(frequencies), NARROW.frequencies_hz)


def test_quirk_every_call_of_a_model_draws_new_rays(small):
    plain = plain_model(panel(1, "omni"), panel(4, "38.901"))
    with own_random_stream(1):
        plain.set_topology(**sionna_topology(small[0], slice(None), np.arange(3)))
        first, second = (to_numpy(plain(2, 1000.0)[0]).sum(axis=5)[..., None] for _ in range(2))
    assert worst_link_error_db(first[..., 1:, :], first[..., :1, :]) < -10
    assert worst_link_error_db(second, first) > 0


def test_quirk_sionna_1_shadows_cosited_sectors_independently(small):
    plain = plain_model(panel(1, "omni"), panel(1, "38.901"))
    with own_random_stream(1):
        plain.set_topology(**sionna_topology(small[0], slice(None), np.arange(3)))
    shadowing = to_numpy(plain._lsp.sf)[0]
    assert np.array_equal(shadowing[0], shadowing[1]) == (GENERATION > 1)
