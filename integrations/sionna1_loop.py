"""DPS beside CS/CB in a Sionna 1 system-level loop (TensorFlow). Copy it and make it yours."""

import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
from sionna.phy.ofdm import ResourceGrid
from sionna.sys import OuterLoopLinkAdaptation, PHYAbstraction, gen_hexgrid_topology

from dps_rrm.sionna import DPSScheduler

CARRIER_HZ, TTI_S, NUM_TTIS = 2e9, 1e-3, 20
NUM_UT_PER_SECTOR, DATA_SYMBOLS = 1, 12
SINR_TARGET_DB = 5.0
DOWNLINK = 1  # Sionna's mcs_category is the uplink unless told.

config.seed = 1
grid = ResourceGrid(14, 80, 15e3, num_guard_carriers=(4, 3), dc_null=True)  # 6 PRBs
frequencies = subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
no = 10 ** ((-174 + 9 - 30) / 10) * grid.subcarrier_spacing  # W, at a noise figure of 9 dB

ut_array = PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ)
bs_array = PanelArray(1, 4, "single", "V", "38.901", CARRIER_HZ)
model = UMa(CARRIER_HZ, "low", ut_array, bs_array, "downlink")
walking = {"min_ut_velocity": 3 / 3.6, "max_ut_velocity": 3 / 3.6}
model.set_topology(*gen_hexgrid_topology(1, 1, NUM_UT_PER_SECTOR, "uma", **walking))
# Every call draws new rays, so all TTIs of a drop must come from one call.
a, tau = model(NUM_TTIS, 1 / TTI_S)
num_ut = a.shape[1]
phy = PHYAbstraction()


def payload_bits(mcs, num_re):
    """The bits that a block delivers. PHYAbstraction's own count includes the checksums."""
    order, rate = decode_mcs_index(mcs, is_pusch=False)
    return calculate_tb_size(order, rate, num_coded_bits=order * num_re, return_cw_length=False)[0]


def simulate(scheme):
    """Return the network's mean power (W), its throughput (Mbit/s) and its BLER."""
    scheduler = DPSScheduler(
        grid, bs_max_power_dbm=37.0, sinr_target_db=SINR_TARGET_DB, subband_size=24, scheme=scheme
    )
    # One outer loop for each user, not for each sector's slot, so that it follows the user.
    outer_loop = OuterLoopLinkAdaptation(
        phy, num_ut, batch_size=[1], sinr_eff_init=10 ** (SINR_TARGET_DB / 10)
    )

    # XLA cannot compile the scheduler, so it takes the link alone.
    @tf.function(jit_compile=True)
    def send(sinr, feedback):
        num_re = tf.reduce_sum(tf.cast(sinr > 0, tf.int32), axis=[1, 2, 4])
        mcs = outer_loop(num_re, harq_feedback=feedback, mcs_category=DOWNLINK)
        _, feedback, *_ = phy(mcs, sinr=sinr, mcs_category=DOWNLINK)
        return tf.where(feedback == 1, payload_bits(mcs, num_re), 0), feedback

    @tf.function
    def step(a_now, feedback):
        h_freq = cir_to_ofdm_channel(frequencies, a_now, tau)
        decision = scheduler(h_freq, no)
        sinr = scheduler.sinr(h_freq, decision, no)
        return decision, *send(tf.repeat(sinr, DATA_SYMBOLS, axis=1), feedback)

    feedback = tf.fill([1, num_ut], -1)
    power = bits = failed = sent = 0
    for tti in range(NUM_TTIS):
        decision, decoded, feedback = step(a[..., tti : tti + 1], feedback)
        power += decision.bs_power.numpy().sum()
        bits += decoded.numpy().sum()
        failed += (feedback.numpy() == 0).sum()
        sent += (feedback.numpy() >= 0).sum()
    return power / NUM_TTIS, bits / (NUM_TTIS * TTI_S) / 1e6, failed / sent


for scheme in ("dps", "cscb-rsrp"):
    print("{:10} {:7.2f} W {:7.2f} Mbit/s  BLER {:.3f}".format(scheme, *simulate(scheme)))
