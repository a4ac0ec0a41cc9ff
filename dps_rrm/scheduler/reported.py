"""The ``Channel`` of a network that has only reports and long-term gains."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.reports import Feedback
from dps_rrm.scheduler.association import Choices
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.layout import Layout
from dps_rrm.scheduler.measure import Channel
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.plan import Allocation


def check_feedback(feedback: Feedback, options: Options) -> None:
    if options.joint:
        raise InputError(
            "joint transmission needs h_freq: codebook feedback has no phases between points"
        )
    if feedback.subband_size != options.subband_size:
        raise InputError(
            f"the feedback is for subband_size={feedback.subband_size}, but the scheduler's is "
            f"{options.subband_size}"
        )


class ReportedChannel(Channel):
    """Links without a report, and all links to other clusters, are white at their long-term gain.

    A user has the layers that it reported for its focus, and a repeat those of its block. The
    arguments are those of ``measure``.
    """

    def __init__(
        self,
        inputs: Inputs,
        layout: Layout,
        focus: IntArray,
        density: FloatArray,
        sent: ComplexArray,
    ) -> None:
        feedback = inputs.csi
        assert isinstance(feedback, Feedback)
        self.inputs, self.layout, self.density = inputs, layout, density[layout.bs]
        self._feedback, self._rest = feedback, (density, sent)
        inside = (layout.bs[:, :, None] == np.arange(len(density))).any(axis=1)
        self._outside = layout.all_links(feedback.gain) * ~inside[:, None]
        heard = self._outside @ np.einsum("...ii->...", sent.real)[layout.batch]
        noise = (layout.users(inputs.noise, 1.0)[..., None] + heard).swapaxes(1, 2)
        self.noise = noise.repeat(layout.layers, axis=-1)

        point = np.where(layout.ut[..., None] >= 0, layout.all_links(feedback.point), -1)
        is_about = (point[:, :, None] == layout.bs[:, None, :, None]) & (point[:, :, None] >= 0)
        c, user, q, report = np.nonzero(is_about)
        self._links, self._reports = (c, user, q), (layout.batch[c], layout.ut[c, user], report)
        self._rank = np.zeros(is_about.shape[:3], np.int64)
        self._rank[self._links] = feedback.rank[self._reports]
        self._repeat = layout.users(inputs.retransmit_rank * (inputs.retransmit_size > 0))
        self._at_focus = np.take_along_axis(self._rank, focus[..., None], axis=-1)
        self._focus = focus[..., None].repeat(len(layout.size), axis=-1)
        self.covariance = self._covariance()

    def narrow(self, choices: Choices) -> Choices:
        """Without the points for which a user reported a lower rank than for its focus."""
        candidates = choices.candidates & (self._rank >= self._at_focus)

        def allowed(point: IntArray) -> BoolArray:
            return np.take_along_axis(candidates, point[..., None], axis=-1)[..., 0]

        baselines = [np.where(allowed(point), point, choices.anchor) for point in choices.baselines]
        return replace(choices, candidates=candidates, baselines=baselines)

    def towards(self, focus: IntArray) -> Channel:
        if self.inputs.single_antenna:
            return self
        return ReportedChannel(self.inputs, self.layout, focus, *self._rest)

    def follow(self, allocation: Allocation) -> None:
        slot = c, s, _ = np.nonzero(allocation.plan.target > 0)
        served = c, allocation.member[slot] // self.layout.layers, s
        point = allocation.plan.point[slot]
        if not self.inputs.single_antenna and (self._focus[served] != point).any():
            self._focus[served] = point
            self.covariance[...] = self._covariance()

    def harm(self, price: FloatArray, density: FloatArray) -> FloatArray:
        white = self._outside.mT @ price
        white = white.reshape(len(self._feedback.gain), -1, *white.shape[1:]).sum(axis=1)
        return np.asarray(white[..., None] * self._identity()[:, None])

    def _identity(self) -> FloatArray:
        """On the antennas that a point really has, ``[num_bs, flat]``."""
        antennas = self.inputs.antennas
        real = np.arange(antennas) < self._feedback.ports[:, None]
        return (real[:, None] * np.eye(antennas)).reshape(len(real), -1)

    def _covariance(self) -> FloatArray:
        inputs, layout, feedback = self.inputs, self.layout, self._feedback
        (c, user, q), layers = self._links, layout.layers
        exists = np.arange(layers) < np.maximum(self._at_focus, self._repeat[..., None])
        scale = exists.reshape(len(exists), 1, -1, 1) / self.noise[..., None]
        scale = scale * self.density[:, None, None]
        white = layout.links(feedback.gain).repeat(layers, axis=1)[:, None] * scale
        covariance = white[..., None] * self._identity()[layout.bs][:, None, None]

        rank, serving = self._rank[self._links][:, None], self._focus[c, user] == q[:, None]
        sent = np.maximum(rank, self._repeat[c, user, None])
        known = feedback.layer_covariances(
            self._reports, inputs.noise, inputs.trust, serving, sent, layers
        )
        by_layer = *covariance.shape[:2], -1, layers, *covariance.shape[3:]
        known *= scale.reshape(by_layer[:-1])[c, :, user, :, q, None]
        covariance.reshape(by_layer)[c, :, user, :, q] = known
        return np.asarray(covariance)
