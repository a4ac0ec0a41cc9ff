"""The offers of a network that has explicit CSI: each link's eigenmodes, at equal powers."""

from collections.abc import Iterable

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.feedback.search import gram_of, through
from dps_rrm.feedback.whitening import Processes, evenly, whitened
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import entry
from dps_rrm.scheduler.observation.association import serving_first
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.full_power.offers import STATES, Offers, both, joined, ranks_of


class WhitenedLinks:
    """The links of the last TTI, which hold until new CSI comes or other users have data."""

    def __init__(self) -> None:
        self._key: tuple[np.ndarray, ...] = ()
        self._links: list[tuple[slice, ComplexArray]] = []

    def __call__(
        self, tti: Tti, sent: ComplexArray, processes: Processes
    ) -> Iterable[tuple[slice, ComplexArray]]:
        inputs, network = tti.inputs, tti.network
        weight = 1 / ((1 + inputs.csi_error) * inputs.noise[..., None]).reshape(tti.home.size, -1)
        loaded = evenly(network.density, inputs.ports, inputs.antennas)
        links = whitened(inputs.h, network.edges, weight, loaded, sent, processes)
        if not inputs.shared:
            return links
        old, self._key = self._key, (inputs.h, sent, weight, *processes)
        if not (old and old[0] is inputs.h and all(map(np.array_equal, old[1:], self._key[1:]))):
            self._links = list(links)
        return self._links


def explicit_offers(
    tti: Tti, allowed: BoolArray, sent: ComplexArray, links: WhitenedLinks
) -> tuple[Offers, ComplexArray]:
    """Every candidate's offers. Its neighbours are the user's two strongest other candidates.

    Args:
        tti: What the network knows.
        allowed: The candidates of the users that have data, ``[user, num_bs]``.
        sent: What the points are expected to send, ``[batch, num_bs, subband, ant, ant]``.
        links: Measures them.

    Returns:
        The offers, and their table of unit beams, ``[row, subband, layer, ant]``.
    """
    score = serving_first(tti.links.rsrp, tti.inputs.serving_cell).reshape(allowed.shape)
    ranked = np.argsort(np.where(allowed, -score, 1), axis=1, kind="stable")
    ranked = np.where(np.take_along_axis(allowed, ranked, axis=1), ranked, -1)
    ranked = np.pad(ranked, ((0, 0), (0, 2)), constant_values=-1)
    user, place = np.nonzero(ranked >= 0)
    point = ranked[user, place]
    neighbour = ranked[user[:, None], both(1 * (place == 0), 1 + (place < 2))]

    # A link is measured in each state of the neighbours that it has.
    state = np.arange(STATES) & ((neighbour >= 0) @ [1, 2])[:, None]
    link, own = np.nonzero(state == np.arange(STATES))
    rows = np.searchsorted(link, np.arange(len(user)))[:, None] + state
    quiet = (own[:, None] >> np.arange(2) & 1) > 0
    hypothesis = np.where(quiet, neighbour[link], -1), np.where(quiet, -1, neighbour[link])
    processes = Processes(user[link], point[link], *hypothesis)
    beams, received, blur = _measure(tti, processes, links(tti, sent, processes))

    # Two blocks come from two of the three strongest points. Each takes the other as silent, so
    # that both links are whitened alike, and the third point is their neighbour.
    pairs = []
    for a, b, c in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
        second = np.flatnonzero(place == b)
        first, third = second - b + a, np.arange(STATES) & 1
        states = (1 << (x - (x > me)) | third << (c - (c > me)) for me, x in ((a, b), (b, a)))
        shared = both(*(rows[x][:, st] for x, st in zip((first, second), states, strict=True)))
        pairs.append((first, both(point[first], point[second]), ranked[user[first], c], shared))
    first, points, third, shared = map(np.concatenate, zip(*pairs, strict=True))
    alone = user, both(point, -1), neighbour, both(rows, 0)
    together = user[first], points, both(third, -1), shared

    parts, ports = [], tti.inputs.ports
    for ranks in ranks_of(tti.options, tti.inputs.antennas):
        users, points, *_ = kind = together if ranks[1] else alone
        fits = (ranks <= ports[users[:, None] // tti.home.shape[1], points]).all(axis=1)
        users, points, others, source = (field[fits] for field in kind)
        distinct, back = np.unique(source.reshape(-1, 2) @ [len(beams), 1], return_inverse=True)
        error = _errors(received, blur, both(*np.divmod(distinct, len(beams))), np.array(ranks))
        error = error[back.reshape(-1, STATES)]
        rank, always = np.tile(ranks, (len(users), 1)), np.ones(source.shape[:2], np.bool_)
        parts.append(Offers(users, points, rank, others, error, always, source))
    return joined(parts), beams


def _measure(
    tti: Tti, processes: Processes, parts: Iterable[tuple[slice, ComplexArray]]
) -> list[ComplexArray]:
    """Each process's beams, and what they deliver, allowing for the CSI's age and error.

    The part of a link that has aged is drawn anew from its directions over the whole band, and the
    estimation error is white. The fewer the subbands, the less their mean is believed.

    Returns:
        The beams ``W``; the part ``H W`` that the CSI still describes, ``[process, subband, sample,
        ut_ant, layer]``; and the mean of ``Wᴴ Hᴴ H W`` over the rest, ``[process, subband, layer,
        layer]``.
    """
    inputs, network, antennas = tti.inputs, tti.network, tti.inputs.antennas
    shape, subbands = (inputs.noise.size, -1), len(network.size)
    exact, trust = 1 / (1 + inputs.csi_error.reshape(shape)), inputs.trust.reshape(shape)
    found = []
    for part, links in parts:
        link = processes.user[part], processes.point[part]
        kept = (trust[link] / exact[link])[:, None, None]
        coloured = (exact[link][:, None, None] - kept) * (1 - 1 / subbands)
        gram = gram_of(links.reshape(len(links), subbands, -1, antennas)) / links.shape[2]
        mean = network.width[None] @ gram
        ports = inputs.ports[link[0] // inputs.noise.shape[1], link[1]]
        white = evenly(linalg.traces(mean)[:, 0], ports, antennas).real.reshape(mean.shape)
        rest = coloured * mean + (1 - kept - coloured) * white
        beams = _eigenmodes(kept * gram + rest, tti.layers)
        blur = beams.conj() @ linalg.unflatten(rest) @ beams.mT
        found.append((beams, through(links, beams) * np.sqrt(kept)[..., None, None], blur))
    return [np.concatenate(each) for each in zip(*found, strict=True)]


@entry
def _eigenmodes(gram: FloatArray, layers: int) -> ComplexArray:
    """The strongest of ``[process, subband, flat]``, which it overwrites."""
    antennas = int(np.sqrt(gram.shape[2]))
    beams = np.empty((len(gram), gram.shape[1], layers, antennas), np.complex128)
    work, outer = np.empty(antennas, np.complex128), np.empty(antennas**2)
    for n in range(len(gram)):
        for s in range(gram.shape[1]):
            for beam in beams[n, s]:
                strength = linalg.top_mode(gram[n, s], beam, work)
                linalg.set_outer(outer, beam)
                linalg.add_scaled(gram[n, s], -strength, outer)
    return beams


@entry
def _errors(
    received: ComplexArray, blur: ComplexArray, rows: IntArray, ranks: IntArray
) -> FloatArray:
    """Each block's error after one MMSE receiver for all layers, ``[offer, block, subband]``."""
    (_, subbands, samples, receivers, _), layers = received.shape, ranks[0] + ranks[1]
    error = np.zeros((len(rows), 2, subbands))
    base, gram, inverse = np.empty(layers**2), np.empty(layers**2), np.empty(layers**2)
    row, scale = np.empty(layers, np.complex128), 1 / np.sqrt(ranks)
    for n in range(len(rows)):
        for s in range(subbands):
            linalg.set_identity(base, layers, 1.0)
            for block in range(2):
                for i in range(ranks[block]):
                    for j in range(ranks[block]):
                        value = blur[rows[n, block], s, i, j] / ranks[block]
                        entry = (block * ranks[0] + i) * layers + block * ranks[0] + j
                        base[entry] += value.real + value.imag
            for k in range(samples):
                linalg.copy(gram, base)
                for r in range(receivers):
                    for i in range(layers):
                        block = int(i >= ranks[0])
                        value = received[rows[n, block], s, k, r, i - block * ranks[0]]
                        row[i] = linalg.scaled(value.conjugate(), scale[block])
                    linalg.add_outer(gram, row)
                linalg.invert(gram, inverse, 1.0, row)
                for i in range(layers):
                    error[n, int(i >= ranks[0]), s] += inverse[i * (layers + 1)]
            for block in range(2):
                mean = error[n, block, s] / (samples * ranks[block]) if ranks[block] else 1.0
                error[n, block, s] = min(max(mean, 1e-12), 1.0)
    return error
