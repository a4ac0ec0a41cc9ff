"""The error of the interpolated channel and of its faint links, and what a TTI of it costs."""

import time
from dataclasses import replace
from itertools import islice

import numpy as np

from benchmarks.timing import duration, print_table
from dps_rrm.radio.channel import Channel, Radio, draw_drop, draw_seeds
from dps_rrm.radio.draws import models, place_users, sionna_scenario
from dps_rrm.radio.penetration import draw_penetration
from dps_rrm.radio.topology import Layout, Topology, drop_topology
from dps_rrm.sionna.backend import TENSORFLOW, own_random_stream, phy, to_numpy, to_tensor

TOPOLOGY = drop_topology(Layout(), seed=1)
RADIO = Radio()
TTIS = 1000


def sionna_model(topology: Topology, radio: Radio, seed: int, draw: int, arrays: tuple = ()):
    """One of a study's draws, and Sionna's own model and rays from the same random numbers."""
    ours, _ = next(islice(draw_drop(topology, radio, seed), draw, None))
    scenario = sionna_scenario(ours.masts.model, radio)
    if arrays:
        scenario._ut_array, scenario._bs_array = arrays
    model = phy.channel.tr38901.SystemLevelChannel(scenario)
    generator = models.RaysGenerator(scenario)
    penetration = draw_penetration(topology, radio.carrier_hz, seed)
    if radio.upright:
        topology = replace(topology, ut_orientation=topology.ut_orientation * (1, 0, 0))
    with own_random_stream(next(islice(draw_seeds(seed), draw, None))):
        place_users(scenario, topology, ours.users, ours.masts.points[:, 0], penetration)
        model._lsp_sampler.topology_updated_callback()
        generator.topology_updated_callback()
        model._lsp, model._set_topology_called = model._lsp_sampler(), True
        return ours, model, generator(model._lsp)


def sionna_response(
    topology: Topology,
    radio: Radio,
    arrays: tuple[object, object],
    seed: int,
    ttis: range,
    draw: int = 0,
) -> np.ndarray:
    """Sionna's own ``h_freq`` of each mast's first sector, with TTIs for OFDM symbols.

    It takes only the rays within each cluster from the study. ``arrays`` are Sionna's, of a user
    and of a point.
    """
    (masts, users, clusters), model, rays = sionna_model(topology, radio, seed, draw, arrays)
    scenario, scattered = model._scenario, clusters.rows(np.flatnonzero(clusters.direct == 0))
    live = to_numpy(rays.powers).swapaxes(1, 2) > 0

    def dense(values: np.ndarray) -> object:
        whole = np.ones((*live.shape, *values.T.shape[1:]), np.float32)
        whole[live] = values.T
        return to_tensor(whole.swapaxes(1, 2))

    coupling = scattered.coupling(0).reshape(4, 20, -1)
    rays.zod, rays.aod, rays.zoa, rays.aoa = map(dense, scattered.ray_angles())
    rays.xpr = dense(np.abs(coupling[0] / coupling[1]) ** 2)
    del model._ray_sampler
    model._ray_sampler = lambda _lsp: rays
    model._cir_sampler._step_10 = lambda _shape: dense(np.angle(coupling))
    # Single precision loses the phase of a long direct path, and Sionna 1 gives it the other sign.
    path = topology.ut_position[users, None] - topology.bs_image[users][:, masts.points[:, 0]]
    rest = np.linalg.vector_norm(path, axis=-1).T % radio.wavelength_m * (-1 if TENSORFLOW else 1)
    scenario._distance_3d = to_tensor(rest[None].astype(np.float32))
    a, tau = model(len(ttis), 1 / (ttis.step * radio.tti_s))
    penetration = draw_penetration(topology, radio.carrier_hz, seed)
    frequencies = phy.channel.subcarrier_frequencies(radio.num_prb, radio.prb_hz)
    frames = [
        to_numpy(phy.channel.cir_to_ofdm_channel(frequencies, a[..., index : index + 1], tau))
        for index in range(len(ttis))
    ]
    loss_db = to_numpy(scenario.basic_pathloss)[0].T + penetration.loss_db[users, None]
    return np.concatenate(frames, axis=5) * 10 ** (-loss_db[:, None, :, None, None, None] / 20)


def channel_errors_db() -> tuple[float, float]:
    """Mean and worst link's error over a second, against Sionna's own sum of the same rays."""
    first_sectors, ttis = np.arange(0, TOPOLOGY.num_bs, 3), range(0, TTIS, 83)
    channel = Channel(TOPOLOGY, RADIO, seed=1)
    ours = np.concatenate([channel.at(tti)[:, :, :, first_sectors] for tti in ttis], axis=5)
    arrays = tuple(
        phy.channel.tr38901.PanelArray(1, columns, "single", "V", pattern, RADIO.carrier_hz)
        for columns, pattern in [(1, "omni"), (4, "38.901")]
    )
    plain = sionna_response(TOPOLOGY, RADIO, arrays, 1, ttis)
    error, power = (np.sum(np.abs(h) ** 2, axis=(0, 2, 4, 5, 6)) for h in (ours - plain, plain))
    return 10 * np.log10(np.mean(error / power)), 10 * np.log10(np.max(error / power))


def sinr_db(channel: Channel, power: np.ndarray, ttis: range, silent: int) -> np.ndarray:
    """``[ttis, num_ut, prbs]`` of an MMSE-IRC receiver, under random beams and without noise.

    The strongest point serves, and the next ``silent`` ones send nothing.
    """
    rng = np.random.default_rng(0)
    falling = np.argsort(-channel.gain * power, axis=1)[:, None, :, None]
    results = []
    for tti in ttis:
        h = channel.at(tti)[0, :, :, :, :, 0]
        beams = np.sqrt(power)[:, None, None] * np.exp(2j * np.pi * rng.random(h.shape[2:]))
        received = np.take_along_axis(np.einsum("urbaf,baf->urbf", h, beams), falling, axis=2)
        received = np.moveaxis(received, -1, 1)
        own, others = received[..., :1], received[..., 1 + silent :]
        results.append((own.mT.conj() @ np.linalg.solve(others @ others.mT.conj(), own)).real)
    return 10 * np.log10(results)[..., 0, 0]


def faint_links() -> None:
    """Compare a network with nodes whose faint links stand still with one in which all move."""
    layout = Layout(nodes_per_sector=4, hotspot_fraction=2 / 3, downtilt_deg=12)
    radio = Radio(node_antennas=2, ut_antennas=2, cross_polarized=True, elements_per_port=10)
    topology = drop_topology(layout, seed=1)
    power = np.where(topology.is_node, 1.0, 40.0)
    full, short = Channel(topology, radio, 1), Channel(topology, radio, 1, power)
    print(f"{short.faint.mean():.0%} of the links are faint.")
    for silent in (0, 2):
        exact, ours = (sinr_db(h, power, range(100, TTIS, 200), silent) for h in (full, short))
        shift = np.mean(ours - exact, axis=(0, 2))
        print(
            f"With {silent} interferers silent the mean SINR moves by {shift.mean():.4f} dB, "
            f"and no user's by over {np.abs(shift).max():.3f} dB."
        )


def seconds(speed_kmh: float, moving: bool, every: int = 1) -> float:
    """The mean processor time of a TTI over 20 m, for one in ``every`` users."""
    topology = drop_topology(Layout(speed_kmh=speed_kmh, indoor_fraction=0), seed=1)
    channel = Channel(topology, Radio(moving=moving), 1, np.ones(topology.num_bs))
    users, ttis = np.arange(topology.num_ut) % every == 0, round(20 * 3600 / speed_kmh)
    channel.at(0)
    start = time.process_time()
    for tti in range(ttis):
        channel.at(tti, users)
    return (time.process_time() - start) / ttis


def main() -> None:
    mean, worst = channel_errors_db()
    print(f"Channel error over {TTIS} TTIs: {mean:.0f} dB on average, {worst:.0f} dB at worst.")
    faint_links()
    cases = {
        "Standing": (False, 1),
        "Standing, a tenth with data": (False, 10),
        "Moving": (True, 1),
    }
    rows = (
        [str(kmh), *(duration(seconds(kmh, *case)) for case in cases.values())] for kmh in (30, 120)
    )
    print_table(["km/h", *cases], rows)


if __name__ == "__main__":
    main()
