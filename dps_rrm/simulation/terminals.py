"""What the terminals tell one scheme: their estimate of the channel, or codebook reports on it."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import BoolArray
from dps_rrm.errors import InputError
from dps_rrm.feedback import Feedback, TypeI, TypeII
from dps_rrm.feedback.base import Codebook
from dps_rrm.feedback.lte import Lte
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.csi import QUANTISED, array_fault
from dps_rrm.scheduler import Scheduler, Scheme
from dps_rrm.scheduler.inputs import Estimate
from dps_rrm.simulation.csi import Report
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.parameters import noise_per_prb_w


class Terminals:
    """They measure the interference that their own scheme sent, and report only if they have data.

    Of the other users, the scheme knows the long-term gains. A caller's own policy and the plans
    for sleep also look at idle users, so there everyone reports.
    """

    def __init__(self, scenario: Scenario, deployment: Deployment, scheduler: Scheduler) -> None:
        self._deployment, self._scheduler, options = deployment, scheduler, scheduler.options
        self._noise = noise_per_prb_w(scenario)
        self._points = 1 if options.uncoordinated else scenario.csi.points
        self._everyone = options.objective == "energy" or not isinstance(options.scheme, Scheme)
        is_quantised = scenario.csi.feedback in QUANTISED
        self._codebooks = _codebooks(scenario, deployment) if is_quantised else None
        self._measured: int | None = None
        self._asked = np.zeros(len(deployment.users), bool)
        self._csi: Estimate | Feedback

    def asked(self, has_data: BoolArray) -> BoolArray:
        """The users that must report."""
        return has_data | self._everyone

    def csi(self, tti: int, report: Report, has_data: BoolArray) -> Estimate | Feedback:
        """What the scheme knows in ``tti``. The ``report`` must cover the users that are asked."""
        measured, users = tti - report.age, self.asked(has_data)
        if measured == self._measured:
            if not (users & ~self._asked).any():
                return self._csi
            users = users | self._asked
        self._measured, self._asked = measured, users
        gain = self._deployment.gain_at(measured)
        if self._codebooks is None:
            gain = np.where(users[:, None], report.csi.gain, gain * (1 + report.error))
            self._csi = replace(report.csi, gain=gain)
        else:
            serving = self._deployment.serving_at(measured)
            self._csi = self._scheduler.feedback(
                report.csi.h,
                self._noise,
                gain,
                points=self._points,
                candidates=serving.candidates & users[:, None],
                rsrp=serving.rsrp,
                serving_cell=serving.cell,
                codebook=self._codebooks,
                sent=self._scheduler.sent(report.age),
            )
        return self._csi

    @property
    def bits(self) -> float:
        """Of all codebook reports in force; NaN with explicit CSI."""
        return float(self._csi.bits.sum()) if isinstance(self._csi, Feedback) else np.nan


def _codebooks(scenario: Scenario, deployment: Deployment) -> list[Codebook]:
    """Each point's. Nodes and a file's smaller arrays have one row."""
    csi, max_qam, widest = scenario.csi, scenario.link.max_qam, deployment.antennas.max()
    antennas, is_sector = deployment.antennas, ~deployment.is_node
    if scenario.channel.model == "file":
        # A point that never reaches a user shows no antennas, and any codebook will do for it.
        unheard = (antennas == 1) & ~deployment.channel.gain.any(axis=0)
        antennas = np.where(unheard, widest, antennas)
        is_sector = antennas == widest
    books: list[Codebook] = []
    for point, ports in enumerate(antennas.tolist()):
        rows = scenario.network.antenna_rows if is_sector[point] else 1
        if fault := array_fault(csi, ports, rows if is_sector[point] else None):
            raise InputError(f"point {point} of channel.file has {ports} antennas{fault}")
        if csi.feedback == "codebook":
            books.append(Lte(ports))
        elif csi.feedback == "type1" or ports == 2:
            books.append(TypeI(ports // 2 // rows, rows, max_qam=max_qam))
        else:
            beams = csi.beams if ports > 4 else None
            books.append(TypeII(ports // 2 // rows, rows, beams, csi.phases, max_qam=max_qam))
    return books
