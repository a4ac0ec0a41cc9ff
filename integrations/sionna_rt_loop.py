"""DPS beside CS/CB on a ray-traced street canyon: Sionna RT into the link layer.

Needs the extras ``torch`` and ``rt``, and on a CPU also LLVM (on Debian, ``libllvm19``).
"""

import numpy as np
from sionna import rt
from sionna.phy.ofdm import ResourceGrid
from sionna.phy.utils import dbm_to_watt

from dps_rrm.sionna import DPSScheduler, LinkLayer, from_paths, rate_table

NUM_TTIS = 50
TTI_S = 1e-3
NUM_UT = 8
POINTS = [(-60.0, 7.0, 10.0), (0.0, -6.0, 10.0), (60.0, 7.0, 10.0)]
SUBCARRIER_SPACING_HZ = 15e3
BITS_PER_TTI = 500  # All users fit at this rate, so both schemes carry the same traffic.
DATA_SYMBOLS = 12
NOISE_FIGURE_DB = 9.0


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
    no = dbm_to_watt(-174 + NOISE_FIGURE_DB) * SUBCARRIER_SPACING_HZ
    # At walking speed one sample stands for all data symbols of a TTI.
    rates = {"rate_table": rate_table(12 * DATA_SYMBOLS), "resource_elements": DATA_SYMBOLS}
    link = LinkLayer(DPSScheduler(grid, 30.0, sinr_target_db=25.0, scheme=scheme, **rates))
    power = bits = blocks = errors = 0.0
    for h_freq in h_over_time.split(1, dim=-2):
        outcome = link(h_freq, no, arrivals=BITS_PER_TTI)
        power += outcome.decision.bs_power.sum().item()
        bits += outcome.delivered_bits.sum().item()
        blocks += (outcome.decision.size > 0).sum().item()
        errors += outcome.failed.sum().item()
    return power / NUM_TTIS, bits / (NUM_TTIS * TTI_S) / 1e6, errors / blocks


def main():
    grid = ResourceGrid(num_ofdm_symbols=1, fft_size=72, subcarrier_spacing=SUBCARRIER_SPACING_HZ)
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
