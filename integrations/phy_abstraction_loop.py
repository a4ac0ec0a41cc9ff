"""The scheduler's decision fed to Sionna's own PHYAbstraction, on Sionna 1 or 2.

This loop has full buffers, immediate acknowledgements and no retransmissions. For queues and HARQ,
start from sionna_loop.py.
"""

import numpy as np
from sionna.phy import Block, config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
from sionna.phy.ofdm import ResourceGrid
from sionna.sys import EESM, PHYAbstraction, gen_hexgrid_topology

from dps_rrm.sionna import DPSScheduler, rate_table

if hasattr(Block, "forward"):  # Sionna 2
    from torch import where

    config.device = "cpu"  # The scheduler works there.
else:
    from tensorflow import where

NUM_TTIS, TTI_S, CSI_AGE, DATA_SYMBOLS = 40, 1e-3, 2, 12
BLER_TARGET, STEP_DB = 0.1, 0.5
DOWNLINK = 1  # Sionna's mcs_category is the uplink unless told.
config.seed = 1
grid = ResourceGrid(1, 72, 15e3)
no = 10 ** ((-174 + 9 - 30) / 10) * grid.subcarrier_spacing  # W, at a noise figure of 9 dB

ut_array = PanelArray(1, 1, "single", "V", "omni", 2e9)
bs_array = PanelArray(1, 4, "single", "V", "38.901", 2e9)
model = UMa(2e9, "low", ut_array, bs_array, "downlink")
model.set_topology(*gen_hexgrid_topology(1, 1, 1, "uma", min_ut_velocity=0.8, max_ut_velocity=0.8))
a, tau = model(CSI_AGE + NUM_TTIS, 1 / TTI_S)  # One call, since every call draws new rays.
frequencies = subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
h_freq = [cir_to_ofdm_channel(frequencies, a[..., t : t + 1], tau) for t in range(a.shape[-1])]

table = rate_table(24 * DATA_SYMBOLS, BLER_TARGET)
scheduler = DPSScheduler(
    grid,
    37.0,
    subband_size=24,
    rate_table=table,
    raise_targets=True,
    resource_elements=DATA_SYMBOLS,
)
eesm, phy = EESM(precision="double"), PHYAbstraction(precision="double")
offset_db = np.zeros((1, a.shape[1]))
bits = failed = sent = 0
for tti in range(CSI_AGE, len(h_freq)):
    decision = scheduler(h_freq[tti - CSI_AGE], no, offset_db=offset_db, csi_age=CSI_AGE)
    sinr = scheduler.sinr(h_freq[tti], decision, no)
    # Sionna wants a valid MCS for idle users too. Their blocks have no resource elements.
    mcs, num_re = where(decision.mcs < 0, 3, decision.mcs), decision.size * DATA_SYMBOLS
    effective = eesm(sinr, mcs_index=mcs)
    _, feedback, *_ = phy(mcs, sinr_eff=effective, num_allocated_re=num_re, mcs_category=DOWNLINK)
    # Sionna 1's own count of the decoded bits includes the checksums.
    order, rate = decode_mcs_index(mcs, is_pusch=False)
    payload = calculate_tb_size(order, rate, num_coded_bits=order * num_re, return_cw_length=False)[
        0
    ]

    ack, nack = feedback[0].numpy() == 1, feedback[0].numpy() == 0
    offset_db += STEP_DB * (nack - ack * BLER_TARGET / (1 - BLER_TARGET))
    bits += payload[0].numpy()[ack].sum()
    failed, sent = failed + nack.sum(), sent + (ack | nack).sum()
print(f"{bits / NUM_TTIS / TTI_S / 1e6:.2f} Mbit/s, BLER {failed / sent:.3f}")
