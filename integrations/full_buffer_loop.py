"""The plugin beside Sionna's own scheduler, power control and RZF, with full buffers.

Runs on Sionna 1 and 2. All sides have the same channel, known without delay, the same caps, cells
by long-term power, and the same fairness window. One link then carries them all: Sionna's inner
loop picks each MCS from the SINR that the block really has, and PHYAbstraction decodes it.

Sionna's scheduler gives a cell's resource to one user, like the plugin's "single-user". Under
"uncoordinated" several share it, which is multi-user MIMO.
Only the rest of a gain is coordination's.
"""

import numpy as np
from sionna import sys as system
from sionna.phy import Block, config
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import PanelArray, UMa
from sionna.phy.mimo import rzf_precoding_matrix
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index
from sionna.phy.ofdm import ResourceGrid

from dps_rrm.sionna import DPSScheduler, rate_table

if hasattr(Block, "forward"):  # Sionna 2
    import torch

    def on_arrays(function):
        def call(*arrays):
            tensors = (torch.as_tensor(x, device=config.device) for x in arrays)
            return [x.numpy(force=True) for x in function(*tensors)]

        return call
else:
    import tensorflow as tf

    def on_arrays(function):
        graph = tf.function(function)
        return lambda *arrays: [x.numpy() for x in graph(*arrays)]


CARRIER_HZ, SPACING_HZ, TTI_S = 2e9, 15e3, 1e-3
SUBBANDS, SUBBAND_SIZE, DATA_SYMBOLS = 6, 12, 12
SUBCARRIERS = SUBBANDS * SUBBAND_SIZE
TTIS_PER_SAMPLE = 10  # At walking speed the channel is held for so long.
CAP_DBM, FAIRNESS_TTIS, BLER_TARGET = 37.0, 50, 0.1
NO = 10 ** ((-174 + 9 - 30) / 10) * SPACING_HZ  # W, at a noise figure of 9 dB
DOWNLINK = 1  # Sionna's mcs_category is the uplink unless told.


def draw_channel(num_ut_per_sector, num_samples):
    """``h_freq`` of 21 sectors with 4 antennas, for each sample in time."""
    ut_array = PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ)
    bs_array = PanelArray(1, 4, "single", "V", "38.901", CARRIER_HZ)
    model = UMa(CARRIER_HZ, "low", ut_array, bs_array, "downlink")
    walking = {"min_ut_velocity": 3 / 3.6, "max_ut_velocity": 3 / 3.6}
    model.set_topology(*system.gen_hexgrid_topology(1, 1, num_ut_per_sector, "uma", **walking))
    # Every call draws new rays, so all TTIs of a drop must come from one call.
    a, tau = model(num_samples, 1 / (TTIS_PER_SAMPLE * TTI_S))
    frequencies = subcarrier_frequencies(SUBCARRIERS, SPACING_HZ)
    h = (cir_to_ofdm_channel(frequencies, a[..., t : t + 1], tau) for t in range(num_samples))
    return [np.asarray(x.cpu() if hasattr(x, "detach") else x) for x in h]


def sionna_side(rsrp, table):
    """A function from the channel and the last TTI's bits to the SINR and the power, in W."""
    num_ut, num_bs = rsrp.shape
    own = rsrp.argmax(axis=1) == np.arange(num_bs)[:, None]  # [bs, ut]
    density = 10 ** (CAP_DBM / 10 - 3) / SUBCARRIERS
    # Each cell sees all users, the others' at a rate of zero, since cells differ in size.
    fair = system.PFSchedulerSUMIMO(
        num_ut, SUBBANDS, 1, batch_size=[num_bs], beta=1 - 1 / FAIRNESS_TTIS, precision="double"
    )
    choose = on_arrays(lambda bits, rate: [fair(bits, rate)])
    share_power = on_arrays(
        lambda loss, noise, size: system.downlink_fair_power_control(
            loss, noise, size, bs_max_power_dbm=CAP_DBM, precision="double"
        )[:1]
    )
    # On the scheduled user alone: RZFPrecodedChannel would spend antennas on nulls at idle ones.
    precode = on_arrays(lambda h: [rzf_precoding_matrix(h, precision="double")])

    def step(h_freq, last_bits):
        h = h_freq[0, :, 0, :, :, 0].transpose(1, 3, 0, 2).astype(complex)  # [bs, f, ut, ant]
        gain = (abs(h) ** 2).sum(axis=-1).reshape(num_bs, SUBBANDS, -1, num_ut).mean(axis=2)
        disturbance = NO + density * (gain * ~own[:, None]).sum(axis=0) / h.shape[-1]
        expected = density * gain * own[:, None] / disturbance  # [bs, subband, ut]
        rate = np.log2(1 + expected).clip(max=table.bits_per_re[-1])
        # A user far below the lowest MCS would take all of its cell, as its throughput stays zero.
        rate *= expected >= 10 ** ((table.sinr_db[0] - 3) / 10)
        (chosen,) = choose(own * last_bits / (SUBCARRIERS * DATA_SYMBOLS), rate[:, None])
        chosen = chosen[:, 0, :, :, 0] & (rate > 0)

        # The cap holds for one symbol, so the resources are counted in one symbol too.
        size = SUBBAND_SIZE * chosen.sum(axis=1, dtype=np.int32)
        noise = np.tile(disturbance.mean(axis=0), (num_bs, 1))
        (power,) = share_power(1 / gain.mean(axis=1), noise, size)
        chosen = chosen.repeat(SUBBAND_SIZE, axis=1)  # [bs, f, ut]
        sent = (chosen * (power / size.clip(min=1))[:, None]).sum(axis=-1)
        (beam,) = precode(np.take_along_axis(h, chosen.argmax(axis=-1)[..., None, None], axis=2))

        # Not LMMSEPostEqualizationSINR, which by default counts the interference twice.
        received = sent[..., None] * abs(h @ beam)[..., 0] ** 2
        sinr = (received * chosen).sum(axis=0) / (NO + (received * ~chosen).sum(axis=0))
        return sinr, sent.sum()

    return step


def plugin_side(rsrp, table, scheme):
    """The same from the plugin. Raising the targets makes it spend the caps on throughput."""
    scheduler = DPSScheduler(
        ResourceGrid(1, SUBCARRIERS, SPACING_HZ),
        bs_max_power_dbm=CAP_DBM,
        subband_size=SUBBAND_SIZE,
        scheme=scheme,
        rate_table=table,
        raise_targets=True,
        resource_elements=DATA_SYMBOLS,
        fairness_window=FAIRNESS_TTIS,
    )

    def step(h_freq, _last_bits):
        decision = scheduler(h_freq, NO, rsrp=rsrp)
        return scheduler.sinr(h_freq, decision, NO)[0, 0, :, :, 0], decision.bs_power.sum()

    return step


def shared_link():
    """A function from ``[side, subcarrier, ut]`` SINRs to the bits delivered, ``[side, ut]``."""
    phy = system.PHYAbstraction(precision="double")  # EESM underflows in single precision.
    eesm = system.EESM(precision="double")
    inner_loop = system.InnerLoopLinkAdaptation(phy, bler_target=BLER_TARGET)

    @on_arrays
    def adapt(sinr, num_re, mcs):
        effective = eesm(sinr, mcs_index=mcs)
        return [inner_loop(sinr_eff=effective, num_allocated_re=num_re, mcs_category=DOWNLINK)]

    @on_arrays
    def decode(sinr, num_re, mcs):
        effective = eesm(sinr, mcs_index=mcs)
        _, ack, *_ = phy(mcs, sinr_eff=effective, num_allocated_re=num_re, mcs_category=DOWNLINK)
        # Sionna 1's own count of the bits includes the checksums.
        order, rate = decode_mcs_index(mcs, is_pusch=False)
        coded = order * num_re
        payload, *_ = calculate_tb_size(order, rate, num_coded_bits=coded, return_cw_length=False)
        return payload, ack, effective

    def send(sinr):
        # One symbol stands for all, so the blocks must be told the true size. Idle users get a
        # token block, which is lost below.
        num_re = DATA_SYMBOLS * (sinr > 0).sum(axis=1, dtype=np.int32).clip(min=SUBBAND_SIZE)
        sinr = np.where(sinr.any(axis=1, keepdims=True), sinr, 1e-9)[:, None, :, :, None]
        mcs = np.zeros_like(num_re)
        for _ in range(3):  # The effective SINR rises with the MCS.
            (mcs,) = adapt(sinr, num_re, mcs)
        payload, ack, effective = decode(sinr, num_re, mcs)
        # Below -5 dB Sionna's tables end, and would let some blocks pass at any SINR.
        return payload * (ack == 1) * (effective >= 10**-0.5)

    return send


def main(num_ut_per_sector=4, num_ttis=200, seed=1):
    """Print and return each side's power (W) and its users' throughputs (Mbit/s)."""
    config.seed = seed
    samples = draw_channel(num_ut_per_sector, -(-num_ttis // TTIS_PER_SAMPLE))
    rsrp = np.mean([(abs(h[0]) ** 2).mean(axis=(1, 3, 4, 5)) for h in samples], axis=0)
    table = rate_table(SUBBAND_SIZE * DATA_SYMBOLS, BLER_TARGET)
    sides = {"sionna": sionna_side(rsrp, table)}
    for scheme in "single-user", "uncoordinated", "dps":
        sides[scheme] = plugin_side(rsrp, table, scheme)
    send = shared_link()

    bits, history = np.zeros((len(sides), len(rsrp))), []
    for tti in range(num_ttis):
        h_freq = samples[tti // TTIS_PER_SAMPLE]
        steps = [step(h_freq, last) for step, last in zip(sides.values(), bits, strict=True)]
        sinr, power = map(np.array, zip(*steps, strict=True))
        bits = send(sinr)
        history.append((power, bits / TTI_S / 1e6))

    # The first quarter is left out: fairness is still settling.
    power, rates = (np.mean(x, axis=0) for x in zip(*history[num_ttis // 4 :], strict=True))
    results = dict(zip(sides, zip(power, rates, strict=True), strict=True))
    print(f"{'':14}{'W':>7}{'Mbit/s':>9}{'median user':>13}{'5% user':>9}")
    for name, (watts, users) in results.items():
        median, edge = np.percentile(users, [50, 5])
        print(f"{name:14}{watts:7.1f}{users.sum():9.2f}{median:13.3f}{edge:9.3f}")
    return results


if __name__ == "__main__":
    main()
