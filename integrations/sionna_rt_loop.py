"""DPS beside CS/CB on a ray-traced street canyon: Sionna RT into Sionna 2's link abstraction.

Needs the extras ``torch`` and ``rt``, and on a CPU also LLVM (on Debian, ``libllvm19``).
"""

import numpy as np
import torch
from sionna import rt
from sionna.phy import config
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import dbm_to_watt
from sionna.sys import OuterLoopLinkAdaptation, PHYAbstraction

from dps_rrm.sionna import DPSScheduler, from_paths

NUM_TTIS = 50
TTI_S = 1e-3
NUM_UT = 8
POINTS = [(-60.0, 7.0, 10.0), (0.0, -6.0, 10.0), (60.0, 7.0, 10.0)]
SUBCARRIER_SPACING_HZ = 15e3
SINR_TARGET_DB = 5.0  # All users fit at this target, so both schemes carry the same traffic.
NOISE_FIGURE_DB = 9.0
DOWNLINK = 1  # Sionna's mcs_category defaults to the uplink.


def trace_street(seed=0):
    """Find the paths between three points and users who walk along the street."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 2e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for bs, position in enumerate(POINTS):
        scene.add(rt.Transmitter(f"bs{bs}", position))
    rng = np.random.default_rng(seed)
    for ut in range(NUM_UT):
        position = [rng.uniform(-80, 80), rng.uniform(-7, 7), 1.5]
        scene.add(rt.Receiver(f"ut{ut}", position, velocity=[rng.uniform(-1, 1), 0.0, 0.0]))
    return rt.PathSolver()(scene, max_depth=3, samples_per_src=100_000)


def simulate(h_over_time, grid, scheme):
    """Return the mean transmit power in W, the throughput in Mbit/s and the BLER."""
    config.seed = 1
    no = dbm_to_watt(-174 + NOISE_FIGURE_DB) * SUBCARRIER_SPACING_HZ
    scheduler = DPSScheduler(
        grid, bs_max_power_dbm=30.0, sinr_target_db=SINR_TARGET_DB, subband_size=12, scheme=scheme
    )
    phy = PHYAbstraction()
    link_adaptation = OuterLoopLinkAdaptation(phy, NUM_UT, bler_target=0.1, batch_size=1)
    harq = torch.full((1, NUM_UT), -1, dtype=torch.int32)
    designed_sinr = torch.full((1, NUM_UT), 10 ** (SINR_TARGET_DB / 10))
    power = bits = blocks = errors = 0.0

    for h_now in h_over_time.split(1, dim=-2):
        # At walking speed one sample stands for all symbols of a TTI.
        h_freq = h_now.expand(*h_now.shape[:-2], grid.num_ofdm_symbols, -1)
        decision = scheduler(h_freq, no)
        sinr = scheduler.sinr(h_freq, decision, no)
        num_re = (sinr > 0).sum(dim=(1, 2, 4), dtype=torch.int32)
        mcs = link_adaptation(num_re, harq, designed_sinr, mcs_category=DOWNLINK)
        decoded, harq, *_ = phy(mcs, sinr=sinr, mcs_category=DOWNLINK)

        power += decision.bs_power.sum().item()
        bits += decoded.sum().item()
        blocks += (harq >= 0).sum().item()
        errors += (harq == 0).sum().item()

    return power / NUM_TTIS, bits / (NUM_TTIS * TTI_S) / 1e6, errors / blocks


def main():
    grid = ResourceGrid(num_ofdm_symbols=14, fft_size=72, subcarrier_spacing=SUBCARRIER_SPACING_HZ)
    # Unlike paths.cfr by default, this keeps the delays between the points.
    h_over_time = from_paths(
        trace_street(),
        rt.subcarrier_frequencies(grid.fft_size, SUBCARRIER_SPACING_HZ),
        sampling_frequency=1 / TTI_S,
        num_time_steps=NUM_TTIS,
        out_type="torch",
    )
    results = {scheme: simulate(h_over_time, grid, scheme) for scheme in ("dps", "cscb-channel")}
    for scheme, (power, throughput, bler) in results.items():
        dbm = 10 * np.log10(power) + 30
        print(f"{scheme:>12}: {dbm:6.2f} dBm, {throughput:5.2f} Mbit/s, BLER {bler:.3f}")
    return results


if __name__ == "__main__":
    main()
