"""One TTI: measure, price, choose, solve."""

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.feedback.reports import Feedback
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.exchange import Prices
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.layout import Layout
from dps_rrm.scheduler.measure import measure
from dps_rrm.scheduler.memory import Memory
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.outcome import record
from dps_rrm.scheduler.pacing import paced
from dps_rrm.scheduler.reported import ReportedChannel
from dps_rrm.scheduler.schemes import Links
from dps_rrm.scheduler.tti import Tti


def decide_tti(
    options: Options,
    inputs: Inputs,
    edges: IntArray,
    cap: FloatArray,
    memory: Memory,
    decision: Decision,
) -> Tti | None:
    """Fill the empty ``decision``. Returns what was known, or ``None`` if nobody can be served."""
    aim, backhaul, delay = memory.aim(options), memory.backhaul, options.backhaul_ttis
    bias, density = checks.spread("bias_db", options.bias, num_bs=len(cap)), cap / edges[-1]

    inputs, links, home, clusters = _associate(options, inputs, cap, bias, memory, decision)
    if not (home >= 0).any():
        backhaul.wait(delay)
        return None
    layout = Layout.of(home, clusters, edges, min(options.max_streams, inputs.antennas))
    choices = options.association.choices(links, layout, memory.point, cap, bias)

    source = ReportedChannel if isinstance(inputs.csi, Feedback) else measure
    channel = source(inputs, layout, choices.anchor, density, memory.reported_sent)

    bursts = memory.bursts(options, inputs)
    cap_cost = cap if bursts is None else cap * bursts.hardware.slope
    prices = Prices.own(aim.point_prices(options, cap_cost, bias)[layout.bs])
    exchanging = options.exchange == "prices" and len(clusters) > 1 and not options.uncoordinated
    if exchanging:
        prices = backhaul.prices(channel, prices, density, delay)

    tti = Tti(options, inputs, layout, channel.narrow(choices), channel, prices, memory.served)
    allocation = aim.decide(tti)

    if exchanging:
        backhaul.tell(channel, allocation, *aim.user_prices(tti, allocation), delay)
    record(decision, tti, allocation)
    return tti


def _associate(
    options: Options,
    inputs: Inputs,
    cap: FloatArray,
    bias: FloatArray,
    memory: Memory,
    decision: Decision,
) -> tuple[Inputs, Links, IntArray, IntArray]:
    """The inputs and links that sleep or pacing leaves, each user's cluster, and the clusters.

    A user that has nothing to send now is in cluster -1.
    """
    gain = memory.long_term(inputs.gain, options.rsrp_window)
    rsrp = gain * cap if inputs.rsrp is None else inputs.rsrp
    links, home, clusters = options.association.links(inputs, rsrp * bias)
    if (bursts := memory.bursts(options, inputs)) is not None:
        inputs, links, home = bursts.narrow(options, inputs, links, clusters, gain, decision)
    elif options.rate_table is not None and not options.raising:
        inputs = paced(inputs, memory.usual_bits(options.fairness_window))
    return inputs, links, np.where(inputs.active, home, -1), clusters
