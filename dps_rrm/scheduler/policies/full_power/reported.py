"""The offers of a network that has only reports: one for each CQI that a terminal gave."""

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray
from dps_rrm.feedback.reports import Feedback, hypotheses
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.full_power.offers import STATES, Offers, both, joined, ranks_of


def reported_offers(
    tti: Tti, allowed: BoolArray, sent: ComplexArray
) -> tuple[Offers, ComplexArray]:
    """As ``explicit_offers``. New data has at most the rank that was reported."""
    inputs, feedback = tti.inputs, tti.inputs.csi
    assert isinstance(feedback, Feedback)
    users, reports = len(allowed), feedback.point.shape[-1]
    batch, ut = np.indices((*inputs.noise.shape, 1, 1), sparse=True)[:2]
    point, silent, sending = (
        np.where(allowed.reshape(feedback.gain.shape)[batch, ut, points], points, -1)
        for points in (feedback.point[..., None], *hypotheses(feedback.point, feedback.blanking))
    )
    heard = feedback.interference(np.einsum("...ii->...", sent.real), silent, sending)
    sinr = feedback.expected_sinr(inputs.noise, inputs.trust, heard, tti.layers)
    point, rank = point.reshape(users, reports), feedback.rank.reshape(users, reports)
    silent = silent.reshape(users, reports, 2)
    error = 1 / (1 + sinr.reshape(users * reports, tti.layers, -1))

    same = point[:, :, None] == point[:, None]
    user, first = np.nonzero((point >= 0) & (same.argmax(axis=-1) == np.arange(reports)))
    neighbour = np.where(same[user, first, :, None], silent[user], -1).max(axis=1)
    quiet = (np.arange(STATES)[:, None] >> np.arange(2) & 1) > 0
    holds = (quiet[:, None] | (silent[user, None] < 0)).all(axis=-1) & same[user, first, None]
    paired = np.flatnonzero((point[:, 0] >= 0) & (sending[..., 0, 0].ravel() >= 0))

    parts = []
    for one, two in ranks_of(tti.options, inputs.antennas):
        if two:  # The first and the last report each assume that the other's point sends.
            ends, count = [0, reports - 1], len(paired)
            rows, ranks = paired[:, None] * reports + ends, np.tile([one, two], (count, 1))
            in_any_state = error[rows, ranks - 1], (rank.flat[rows] >= ranks).all(axis=1), rows
            by_state = (values[:, None].repeat(STATES, axis=1) for values in in_any_state)
            offers = Offers(paired, point.flat[rows], ranks, np.full((count, 2), -1), *by_state)
        else:  # In each state, the best report among those whose hypothesis holds.
            rows = user[:, None] * reports + np.arange(reports)
            score = 3 + 2 * (rank[user] >= one) - error[rows, one - 1].mean(axis=-1)
            rows = np.take_along_axis(rows, (holds * score[:, None]).argmax(axis=-1), axis=1)
            known = holds.any(axis=-1)
            offers = Offers(
                user,
                both(point[user, first], -1),
                np.tile([one, 0], (len(user), 1)),
                neighbour,
                both(np.where(known[..., None], error[rows, one - 1], 1), 1, axis=2),
                known & (rank.flat[rows] >= one),
                both(rows, 0),
            )
        fits = (offers.rank <= feedback.ports[offers.point]).all(axis=1)
        parts.append(Offers._make(field[fits] for field in offers))
    beams = feedback.beams(tti.layers, (point >= 0).reshape(feedback.point.shape))
    return joined(parts), beams.reshape(users * reports, *beams.shape[3:])
