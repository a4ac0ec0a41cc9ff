"""DPS beside CS/CB in a complete loop, on Sionna 1 or 2. Copy it and make it yours."""

from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.ofdm import ResourceGrid
from sionna.sys import gen_hexgrid_topology

from dps_rrm.sionna import DPSScheduler, LinkLayer, rate_table

NUM_TTIS, TTI_S, CSI_AGE, DATA_SYMBOLS, BITS_PER_TTI = 60, 1e-3, 2, 12, 400
config.seed = 1
grid = ResourceGrid(1, 80, 15e3, num_guard_carriers=(4, 3), dc_null=True)  # 6 PRBs
no = 10 ** ((-174 + 9 - 30) / 10) * grid.subcarrier_spacing  # W, at a noise figure of 9 dB

ut_array = PanelArray(1, 1, "single", "V", "omni", 2e9)
bs_array = PanelArray(1, 4, "single", "V", "38.901", 2e9)
model = UMa(2e9, "low", ut_array, bs_array, "downlink")
model.set_topology(*gen_hexgrid_topology(1, 1, 1, "uma", min_ut_velocity=0.8, max_ut_velocity=0.8))
a, tau = model(CSI_AGE + NUM_TTIS, 1 / TTI_S)  # One call, since every call draws new rays.
frequencies = subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
h_freq = [cir_to_ofdm_channel(frequencies, a[..., t : t + 1], tau) for t in range(a.shape[-1])]

for scheme in ("dps", "cscb-rsrp"):
    rates = {"rate_table": rate_table(24 * DATA_SYMBOLS), "resource_elements": DATA_SYMBOLS}
    scheduler = DPSScheduler(
        grid, 37.0, sinr_target_db=25.0, subband_size=24, scheme=scheme, **rates
    )
    link = LinkLayer(scheduler, bler_target=0.1, max_transmissions=4, round_trip_ttis=8)
    power = bits = 0.0
    for tti in range(CSI_AGE, len(h_freq)):
        outcome = link(h_freq[tti], no, BITS_PER_TTI, csi=h_freq[tti - CSI_AGE], csi_age=CSI_AGE)
        power += float(sum(outcome.decision.bs_power[0]))
        bits += float(sum(outcome.delivered_bits[0]))
    print(f"{scheme:10} {power / NUM_TTIS:7.2f} W {bits / NUM_TTIS / TTI_S / 1e6:7.2f} Mbit/s")
