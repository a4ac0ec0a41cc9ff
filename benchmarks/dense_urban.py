"""A study's channel, link, HARQ and KPIs against TR 37.910, under a conventional transmitter.

The transmitter and its SINR share no code with the scheduler, so the distance that is left to the
companies' figure is the rest of the chain's.
"""

import math
from collections import deque
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from dps_rrm.campaign.manifest import drop_seeds
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation import drop, parameters
from dps_rrm.simulation.csi import Report
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.transmitters import Grants
from dps_rrm.sionna import rate_table

RANK, OVERSAMPLING, PHASES = 2, 4, 8
# Users that a sector serves at once, and the DFT beams of a report; None is unquantised.
VARIANTS = {"4 users": (4, None), "6 users": (6, None), "6 users, 4 beams": (6, 4)}


def narrow_band(prbs: int, **keys: Any) -> Scenario:
    """``dense-urban`` on part of its band, at the same power density."""
    full = load_scenario("dense-urban")
    share = prbs / full.carrier.prbs
    band = {
        "carrier.prbs": prbs,
        "carrier.bandwidth_mhz": share * parameters.bandwidth_hz(full.carrier) / 1e6,
        "network.power_dbm": full.network.power_dbm + 10 * np.log10(share),
    }
    return load_scenario(full, band | keys)


def on_beams(modes: np.ndarray, count: int, rows: int) -> np.ndarray:
    """Round ``[subband, ut, layer, ant]`` after NR's Type II, but with exact amplitudes."""

    def rotations(size: int) -> list[np.ndarray]:
        places = np.arange(size)
        turns = (np.outer(places, places + k / OVERSAMPLING) / size for k in range(OVERSAMPLING))
        return [np.exp(2j * np.pi * turn) / np.sqrt(size) for turn in turns]

    halves = modes.reshape(*modes.shape[:-1], 2, -1)
    columns = halves.shape[-1] // rows
    bases = np.array([np.kron(a, b) for a in rotations(columns) for b in rotations(rows)])
    power = np.sum(np.abs(halves @ bases[:, None, None, None]) ** 2, axis=(1, 3, 4))
    best = np.sort(power)[..., -count:].sum(axis=-1).argmax(axis=0)
    chosen = power[best, np.arange(len(best))].argsort()[:, None, -count:]
    beams = np.take_along_axis(bases[best], chosen, axis=-1)[:, None]
    weight = halves @ beams
    phase = np.rint(np.angle(weight) * PHASES / (2 * np.pi)) * 2 * np.pi / PHASES
    return (np.abs(weight) * np.exp(1j * phase) @ beams.conj().mT).reshape(modes.shape)


class Conventional:
    """Users report two eigenvectors a subband, and take turns on the whole band under RZF.

    Channels are ``[prb, bs, ut, ut_ant, ant]``, in units where noise and a PRB's power are 1.
    """

    def __init__(self, scenario: Scenario, deployment: Deployment) -> None:
        carrier, self._network = scenario.carrier, scenario.network
        self._width, self._cap = carrier.subband_prbs, deployment.max_power_w
        self._scale = math.sqrt(self._cap[0] / carrier.prbs / parameters.noise_per_prb_w(scenario))
        self._home = deployment.rsrp.argmax(axis=1)
        res = self._width * parameters.data_res_per_prb(carrier)
        self._table = rate_table(res, scenario.link.bler_target, parameters.mcs_table(scenario))
        self._rng = np.random.default_rng(0)
        self._turns = np.zeros((len(VARIANTS), len(self._home)))
        quiet = [np.eye(scenario.users.antennas)] * len(VARIANTS)
        self._outside = deque([quiet], maxlen=carrier.ttis(scenario.csi.delay_ms))
        self._estimate: Any = None
        links = len(self._cap), len(self._home), scenario.users.antennas, self._network.antennas
        self._frame = np.empty((carrier.prbs, *links), np.complex64)

    def send(
        self,
        report: Report,
        h_freq: np.ndarray,
        _backlog: Any,
        _deadline: Any,
        due: np.ndarray,
        offset_db: np.ndarray,
    ) -> Grants:
        if report.csi is not self._estimate:
            self._estimate = report.csi
            self._modes = list(map(self._report, VARIANTS.values(), self._outside[0]))
        h = self._frame
        for bs in range(len(self._cap)):
            h[:, bs] = self._scale * h_freq[0, :, :, bs, :, 0].transpose(3, 0, 1, 2)
        rows, outside = [], []
        for row, (users, _) in enumerate(VARIANTS.values()):
            repeat = due[row]["sent"] > 0
            order = np.where(repeat, -1, self._turns[row]) + self._rng.random(len(repeat))
            beams, slot, expected_db = self._beams(self._modes[row], order, users)
            sent = slot >= 0
            self._turns[row] += sent
            level = np.searchsorted(self._table.sinr_db, expected_db - offset_db[row], "right") - 1
            received = [self._receive(*prb, slot) for prb in zip(h, beams, strict=True)]
            sinr, heard = map(np.array, zip(*received, strict=True))
            outside.append(heard)
            serving = np.tile(np.where(sent, self._home, -1), (len(h) // self._width, 1))
            mcs = np.where(sent, np.asarray(self._table.mcs)[level.clip(0)], -1)
            load = beams.any(axis=(0, 2, 3)).astype(float)
            grant = serving, mcs, sent * RANK * len(h), sent & repeat
            no_sleep, nobody_held = np.zeros(len(load), int), np.zeros_like(sent)
            rows.append((*grant, load * self._cap, load, no_sleep, nobody_held, sinr, np.nan))
        self._outside.append(outside)
        return Grants(*map(np.array, zip(*rows, strict=True)))

    def _report(self, variant: tuple[int, int | None], outside: np.ndarray) -> np.ndarray:
        """Each eigenvector times its amplitude over the interference, ``[subband, ut, 2, ant]``."""
        users = np.arange(len(self._home))
        own = self._scale * self._estimate.h[0, users, :, self._home, :, 0].transpose(3, 0, 1, 2)
        white = np.linalg.solve(np.linalg.cholesky(outside), own) / np.sqrt(self._width)
        subbands = white.reshape(-1, self._width, *white.shape[1:]).swapaxes(1, 2)
        rows = subbands.reshape(*subbands.shape[:2], -1, own.shape[-1])
        _, amplitude, vectors = np.linalg.svd(rows, full_matrices=False)
        highest_cqi = np.sqrt(RANK * 10 ** (self._table.sinr_db[-1] / 10))
        modes = (amplitude.clip(max=highest_cqi)[..., None] * vectors)[..., :RANK, :]
        return on_beams(modes, variant[1], self._network.antenna_rows) if variant[1] else modes

    def _beams(
        self, modes: np.ndarray, order: np.ndarray, users: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Beams ``[prb, bs, ant, layer]``, each user's place in them, and its expected SINR."""
        subbands, num_ut, _, antennas = modes.shape
        beams = np.zeros((subbands, len(self._cap), antennas, RANK * users), np.complex64)
        slot, expected_db = np.full(num_ut, -1), np.zeros(num_ut)
        for bs in np.unique(self._home):
            cell = np.flatnonzero(self._home == bs)
            chosen = cell[order[cell].argsort()[:users]]
            g, layers = modes[:, chosen].reshape(subbands, -1, antennas), RANK * len(chosen)
            w = g.conj().mT @ np.linalg.inv(g @ g.conj().mT + layers * np.eye(layers))
            w /= np.linalg.vector_norm(w, axis=1, keepdims=True) * np.sqrt(layers)
            power = np.abs(g @ w) ** 2
            signal = np.einsum("sii->si", power)
            sinr_db = 10 * np.log10(signal / (1 + power.sum(axis=-1) - signal))
            beams[:, bs, :, :layers], slot[chosen] = w, np.arange(len(chosen))
            expected_db[chosen] = sinr_db.reshape(subbands, -1, RANK).mean(axis=(0, 2))
        return beams.repeat(self._width, axis=0), slot, expected_db

    def _receive(self, h: np.ndarray, beams: np.ndarray, slot: np.ndarray) -> tuple[Any, Any]:
        """On one PRB: the SINR after MMSE-IRC, and the covariance of other cells and noise."""
        num_bs, num_ut, receivers, antennas = h.shape
        heard = (h.reshape(num_bs, -1, antennas) @ beams).reshape(num_bs, num_ut, receivers, -1)
        own = heard[self._home, np.arange(num_ut)].astype(complex)
        heard[self._home, np.arange(num_ut)] = 0
        others = heard.transpose(1, 2, 0, 3).reshape(num_ut, receivers, -1)
        outside = others @ others.conj().mT + np.eye(receivers)
        wanted = np.take_along_axis(own, RANK * slot.clip(0)[:, None, None] + np.arange(RANK), -1)
        share = np.vecdot(wanted, np.linalg.solve(outside + own @ own.conj().mT, wanted), axis=1)
        return share.real / (1 - share.real) * (slot >= 0)[:, None], outside


def conventional_kpis(scenario: Scenario, seed: int) -> pd.DataFrame:
    """A row for each of ``VARIANTS``."""
    with patch.object(drop, "Transmitters", Conventional):
        tables = drop.simulate_drop(scenario.model_copy(update={"schemes": tuple(VARIANTS)}), seed)
    return drop_kpis(tables).set_index("scheme")


def main() -> None:
    window = {"ttis": 40, "warmup_ttis": 60}
    small, large = (narrow_band(8, **window, **{"network.sites": sites}) for sites in (7, 19))
    seed = drop_seeds(large.seed, 1)[0]
    own = {
        f"{s.network.sites} sites": drop_kpis(drop.simulate_drop(s, seed)) for s in (small, large)
    }
    kpis = pd.concat(own | {"conventional": conventional_kpis(large, seed)})
    print(kpis[["spectral_efficiency", "edge_spectral_efficiency", "bler"]].round(3).to_string())


if __name__ == "__main__":
    main()
