"""The error of the interpolated channel, against drawing each instant from Sionna."""

import numpy as np

from dps_rrm.radio.channel import Channel, Radio, draw_seeds
from dps_rrm.radio.rays import sionna_topology
from dps_rrm.radio.topology import Layout, drop_topology
from dps_rrm.sionna import backend
from dps_rrm.sionna.backend import phy, to_numpy

TOPOLOGY = drop_topology(Layout(), seed=1)
RADIO = Radio(mend_indoor_loss=False)
TTIS = 1000


def plain_model(points: np.ndarray) -> object:
    tr38901 = phy.channel.tr38901
    ut_array = tr38901.PanelArray(1, 1, "single", "V", "omni", RADIO.carrier_hz)
    bs_array = tr38901.PanelArray(1, 4, "single", "V", "38.901", RADIO.carrier_hz)
    model = tr38901.UMa(RADIO.carrier_hz, "low", ut_array, bs_array, "downlink")
    model.set_topology(**sionna_topology(TOPOLOGY, slice(None), points))
    return model


def plain_response(model: object, samples: int, step_ttis: int = 1) -> np.ndarray:
    a, tau = model(samples, 1 / (step_ttis * RADIO.tti_s))
    frequencies = phy.channel.subcarrier_frequencies(RADIO.num_prb, RADIO.prb_hz)
    frames = [
        to_numpy(phy.channel.cir_to_ofdm_channel(frequencies, a[..., index : index + 1], tau))
        for index in range(samples)
    ]
    return np.concatenate(frames, axis=5)


def channel_errors_db() -> tuple[float, float]:
    """Mean and worst link's error over a second, against Sionna's own sum of the same rays."""
    first_sectors, ttis = np.arange(0, TOPOLOGY.num_bs, 3), range(0, TTIS, 83)
    channel = Channel(TOPOLOGY, RADIO, seed=1)
    ours = np.concatenate([channel.at(tti)[:, :, :, first_sectors] for tti in ttis], axis=5)
    with backend.own_random_stream(next(draw_seeds(1))):
        plain = plain_response(plain_model(first_sectors), len(ttis), ttis.step)
    error, power = (np.sum(np.abs(h) ** 2, axis=(0, 2, 4, 5, 6)) for h in (ours - plain, plain))
    return 10 * np.log10(np.mean(error / power)), 10 * np.log10(np.max(error / power))


def main() -> None:
    mean, worst = channel_errors_db()
    print(f"Channel error over {TTIS} TTIs: {mean:.0f} dB on average, {worst:.0f} dB at worst.")


if __name__ == "__main__":
    main()
