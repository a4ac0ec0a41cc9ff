"""One TTI: measure, price, choose, solve."""

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler import checks
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.exchange import Prices
from dps_rrm.scheduler.feedback.channel import ReportedChannel
from dps_rrm.scheduler.feedback.reports import Feedback
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.layout import Layout
from dps_rrm.scheduler.measure import measure
from dps_rrm.scheduler.memory import Memory
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.outcome import record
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

    rsrp = inputs.rsrp
    if rsrp is None:
        rsrp = memory.long_term(inputs.gain, options.rsrp_window) * cap
    links, home, table = options.association.links(inputs, rsrp * bias)
    cap_cost = cap
    if (bursts := memory.bursts(options, inputs)) is not None:
        gain = memory.long_term(inputs.gain, options.rsrp_window)
        inputs, links, home = bursts.narrow(options, inputs, links, table, gain, decision)
        cap_cost = cap * bursts.hardware.slope
    home = np.where(inputs.active, home, -1)
    if not (home >= 0).any():
        backhaul.wait(delay)
        return None
    layout = Layout.of(home, table, edges, min(options.max_streams, inputs.antennas))
    choices = options.association.choices(links, layout, memory.point, cap, bias)

    source = ReportedChannel if isinstance(inputs.csi, Feedback) else measure
    channel = source(inputs, layout, choices.anchor, density, memory.sent)
    choices = channel.narrow(choices)

    exchanging = options.exchange == "prices" and len(table) > 1 and not options.uncoordinated
    prices = Prices.own(aim.point_prices(options, cap_cost, bias)[layout.bs])
    if exchanging:
        prices = backhaul.prices(channel, prices, density, delay)

    tti = Tti(options, inputs, layout, choices, channel, prices, memory.served)
    allocation = aim.decide(tti)

    if exchanging:
        backhaul.tell(channel, allocation, *aim.user_prices(tti, allocation), delay)
    record(decision, tti, allocation)
    return tti
