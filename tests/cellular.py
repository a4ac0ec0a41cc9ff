"""Synthetic cellular channels and plain NumPy oracles for the scheduler's tests."""

import numpy as np

from benchmarks.oracles import gaussian
from dps_rrm.scheduler import RateTable

NOISE = 5.7e-15
"""W in one resource block with a 9 dB noise figure."""

_BITS = np.linspace(0.5, 5.5, 26)
TABLE = RateTable(10 * np.log10(1.5 * (2**_BITS - 1)), _BITS, mcs=np.arange(3, 29))
"""Shannon's rates with a 1.8 dB gap, labelled like NR's table 1."""


def on_grid(h, subcarriers=12, symbols=1):
    """A flat channel ``[ut, bs, ant]`` in Sionna's seven axes."""
    return np.tile(h[None, :, None, :, :, None, None], (1, 1, 1, 1, 1, symbols, subcarriers))


def by_site(sites):
    return np.arange(3 * sites).reshape(sites, 3).tolist()


def cellular(seed, sites=7, users=210, samples=50, ut_antennas=1, antennas=4, rays=12):
    """Three-sector sites 500 m apart, with shadowing and rays; a sample every 180 kHz."""
    rng = np.random.default_rng(seed)
    site = np.append(0, 500 * np.exp(1j * np.pi / 3 * np.arange(6)))[:sites]
    radius = np.sqrt(rng.uniform(35**2, 280**2, users))
    place = site[np.arange(users) % sites] + radius * np.exp(2j * np.pi * rng.random(users))
    way = np.repeat(place[:, None] - site, 3, axis=1)
    angle = np.angle(way * np.exp(-2j * np.pi / 3 * np.arange(3 * sites)))
    loss_db = 128.1 + 37.6 * np.log10(abs(way) / 1000) + 20 - 14
    loss_db += np.minimum(12 * (angle / np.radians(70)) ** 2, 25)
    loss_db += np.repeat(6 * rng.normal(size=(users, sites)), 3, axis=1)
    shape = (*way.shape, rays)
    departure = np.sin(angle[..., None] + np.radians(20) * rng.normal(size=shape))
    steering = np.exp(1j * np.pi * departure[..., None] * np.arange(antennas))
    delay = rng.exponential(300e-9, shape)
    phase = np.exp(-2j * np.pi * delay[..., None] * 180e3 * np.arange(samples))
    weight = gaussian(rng, users, ut_antennas, *shape[1:]) / np.sqrt(rays)
    weight *= 10 ** (-loss_db[:, None, :, None] / 20)
    h = np.einsum("urbp,ubpm,ubpf->urbmf", weight, steering, phase, optimize=True)
    return np.ascontiguousarray(h[None, ..., None, :])


def beams_at_all_points(decision, num_bs):
    """``[batch, subband, ut, bs, ant]``."""
    if decision.joint_precoder.size:
        return decision.joint_precoder
    return (decision.serving[..., None] == np.arange(num_bs))[..., None] * decision.precoder[
        ..., None, :
    ]


def received(h, decision, subband_size):
    """Each beam at each user's antennas, ``[batch, symbol, subcarrier, ut, beam, ant]``."""
    beams = beams_at_all_points(decision, h.shape[3])[:, np.arange(h.shape[-1]) // subband_size]
    return np.einsum("burqmtf,bfjqm->btfujr", h, beams, optimize=True)


def mean_power_sinr(h, decision, no, subband_size):
    """A subband's mean signal over its mean disturbance, ``[batch, subband, ut]``."""
    power = (abs(received(h, decision, subband_size)[..., 0]) ** 2).mean(axis=1)
    starts = np.arange(0, h.shape[-1], subband_size)
    size = np.diff(np.append(starts, h.shape[-1]))
    power = np.add.reduceat(power, starts, axis=1) / size[:, None, None]
    own = np.eye(h.shape[1], dtype=bool)
    return (power * own).sum(axis=-1) / ((power * ~own).sum(axis=-1) + no)


def point_power(h, decision, subband_size):
    """W over the band, ``[batch, bs]``."""
    beams = beams_at_all_points(decision, h.shape[3])[:, np.arange(h.shape[-1]) // subband_size]
    return (abs(beams) ** 2).sum(axis=(1, 2, 4))
