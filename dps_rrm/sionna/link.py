"""The link layer of a study, for a user's own loop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import FloatArray, as_numpy
from dps_rrm.errors import InputError
from dps_rrm.link.layer import Arrivals, Layer, Settings, blocks_at_once
from dps_rrm.scheduler import Decision, Feedback
from dps_rrm.scheduler.receiver.estimation import allowing_for_estimation
from dps_rrm.sionna import backend
from dps_rrm.sionna.block import DPSScheduler
from dps_rrm.sionna.objects import as_array, as_channel, ungrouped
from dps_rrm.sionna.rates import SionnaRates, coding, table_index_of

FORMAT_VERSION = 1
MAX_ARRIVAL_BITS = 1e12
_SCHEDULER = "scheduler."


@dataclass(frozen=True)
class Outcome:
    """What one TTI sent and delivered. All but the decision are ``[batch, num_ut]``.

    Attributes:
        decision: The scheduler's decision.
        delivered_bits: The payload that was decoded, without padding or checksums.
        failed: Whether the user could not decode a block that it was sent.
        late_bits: Those of the delivered bits that had passed their deadline.
        dropped_bits: The bits that passed their deadline in the queue, or that HARQ gave up.
        queued_bits: The bits that still wait for a first transmission or a retransmission.
        sinr: The linear effective SINR of this transmission, or 0 if the user had no block.
    """

    decision: Decision
    delivered_bits: Any
    failed: Any
    late_bits: Any
    dropped_bits: Any
    queued_bits: Any
    sinr: Any


class LinkLayer:
    """Runs whole TTIs: queues, the scheduler, the true SINR, decoding, HARQ and the outer loop.

    It is the link layer that studies use. It gives the scheduler its ``round_trip_ttis``, and the
    ``extended`` form of a table from ``rate_table``. The scheduler's options may change between
    TTIs.

    Args:
        scheduler: A ``DPSScheduler`` with a rate table of NR's MCSs.
        bler_target: The share of first transmissions that the outer loop lets fail.
        max_transmissions: The most transmissions of a block; 1 turns HARQ off.
        round_trip_ttis: The time from a transmission until the network knows how it went.
        seed: With the TTI and the user, it fixes the random number that decides a block.
        deadline_ttis: The TTIs in which a packet must be decoded, counting that of its arrival.
            It is a scalar or ``[batch, num_ut]``. With ``None``, packets wait for ever.
        resend: Whether bits that HARQ gives up are queued again, as those of a file are.
        step_db: The outer loop's rise after a failure. With ``None`` it adapts.
        data_pilots: The pilots from which a terminal estimates the channel of its data, as in a
            study. With 0 it knows that channel exactly, as in Sionna's own blocks.
    """

    def __init__(
        self,
        scheduler: DPSScheduler,
        bler_target: float = 0.1,
        max_transmissions: int = 4,
        round_trip_ttis: int = 8,
        seed: int = 0,
        *,
        deadline_ttis: Any = None,
        resend: bool = False,
        step_db: float | None = None,
        data_pilots: int = 0,
    ) -> None:
        if not isinstance(scheduler, DPSScheduler):
            raise InputError(f"scheduler is a {type(scheduler).__name__}; expected a DPSScheduler")
        self.scheduler = scheduler
        self._table_index()
        budget = checks.integers("deadline_ttis", 1 if deadline_ttis is None else deadline_ttis)
        checks.positive("deadline_ttis", budget)
        checks.number("seed", checks.integers("seed", seed), 0, np.inf)
        self._settings = Settings(
            bler_target=checks.number("bler_target", bler_target, 1e-9, 1 - 1e-9),
            step_db=None if step_db is None else checks.number("step_db", step_db, 1e-9, 10),
            max_transmissions=checks.count("max_transmissions", max_transmissions),
            round_trip_ttis=checks.count("round_trip_ttis", round_trip_ttis),
            seed=int(seed),
            top_mcs=-1,
            budget=budget,
            expires=deadline_ttis is not None,
            resend=bool(resend),
            data_pilots=checks.count("data_pilots", data_pilots) if data_pilots else 0,
            slots=blocks_at_once(scheduler.scheme),
            paired=False,
        )
        self._layer: Layer | None = None
        self._loaded: dict[str, np.ndarray] = {}
        self._fraction: FloatArray = np.zeros(())  # Of a bit, which joins the next arrival.

    @backend.uncompiled
    def __call__(
        self,
        h_freq: Any,
        no: Any,
        arrivals: Any = None,
        csi: Any = None,
        *,
        link_gain: Any = None,
        **keywords: Any,
    ) -> Outcome:
        """Run one TTI. The results are tensors if ``h_freq`` is one.

        Args:
            h_freq: The true channel, in any form that the scheduler takes.
            no: The noise power on one subcarrier, in W.
            arrivals: The new bits, ``[batch, num_ut]``, which are one packet for each user.
                ``None`` means full buffers, and ``inf`` a full buffer for that user.
            csi: What the network knows: an older or noisy ``h_freq``, or reports from the
                scheduler's ``feedback``. The default is ``h_freq`` itself.
            link_gain: As for the scheduler's ``sinr``.
            keywords: Further keywords of a call to the scheduler, such as ``csi_age``.
        """
        if backend.is_tracing():
            raise InputError("LinkLayer cannot run in a tf.function; call it eagerly.")
        h_freq = as_channel(h_freq, self.scheduler.resource_grid)
        h = checks.channel(h_freq)
        csi = h_freq if csi is None else self._checked(csi, h)
        if link_gain is not None:
            gain = checks.numbers("link_gain", link_gain, 0, 1e100)
            checks.spread("link_gain", gain, batch=len(h), num_ut=h.shape[1], num_bs=h.shape[3])
        layer, (bits, full) = self._layer_for(h.shape), self._arrived(arrivals, h.shape)
        whole = np.floor(bits)
        users = np.broadcast_to(np.arange(h.shape[1]), h.shape[:2])
        demand = layer.begin(Arrivals(users, whole.astype(np.int64), full))
        if own := sorted(keywords.keys() & demand.keywords.keys()):
            raise InputError(f"LinkLayer gives the scheduler its {own[0]}; leave that keyword out")

        self._prepare_scheduler()
        if blocks_at_once(self.scheduler.scheme) != layer.settings.slots:
            raise InputError("The scheme has changed to or from ncjt; make a new LinkLayer")
        decision = self.scheduler(csi, no, **demand.keywords, **keywords)
        grant = Decision(**{name: as_numpy(value) for name, value in vars(decision).items()})
        sent = layer.finish(demand, [grant], self.scheduler.sinr(h, grant, no, link_gain=link_gain))
        self._layer, self._fraction = layer, bits - whole

        left = sent.left
        failed, effective = sent.failed.any(axis=0), sent.sinr[0].astype(h.real.dtype)
        results: Any = left.delivered, failed, left.late, left.dropped, sent.queued, effective
        is_tensor = backend.is_tensor(h_freq)
        return Outcome(decision, *(backend.to_tensors(results, h_freq) if is_tensor else results))

    def reset(self) -> None:
        """Empty the queues and forget past TTIs, the scheduler's too, as for a new drop."""
        self.scheduler.reset()
        self._layer, self._loaded, self._fraction = None, {}, np.zeros(())

    def state_dict(self) -> dict[str, Any]:
        """The queues, HARQ, the outer loop and the scheduler's history, without the options.

        The values are arrays on Sionna 1 and tensors on Sionna 2.
        """
        state = {"format_version": np.array(FORMAT_VERSION), "fraction": np.array(self._fraction)}
        state |= self._layer.state() if self._layer else self._loaded
        state |= {_SCHEDULER + k: x for k, x in self.scheduler.scheduler.state_dict().items()}
        return state if backend.TENSORFLOW else {k: backend.to_tensor(x) for k, x in state.items()}

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from what ``state_dict`` gave, in a link layer with the same arguments."""
        arrays = {name: as_numpy(value).copy() for name, value in state.items()}
        if arrays.pop("format_version", None) != FORMAT_VERSION or "fraction" not in arrays:
            raise InputError(f"state is not from LinkLayer.state_dict, version {FORMAT_VERSION}")
        if "nacks" in arrays and len(arrays["nacks"]) != self._settings.round_trip_ttis:
            raise InputError(f"the saved state is for round_trip_ttis={len(arrays['nacks'])}")
        history = [name for name in arrays if name.startswith(_SCHEDULER)]
        self._prepare_scheduler()
        self.scheduler.scheduler.load_state_dict(
            {name.removeprefix(_SCHEDULER): arrays.pop(name) for name in history}
        )
        self._layer, self._fraction, self._loaded = None, arrays.pop("fraction"), arrays

    def _table_index(self) -> int:
        if self.scheduler.rate_table is None:
            raise InputError(
                "LinkLayer needs a scheduler with a rate_table, from which it takes each block's "
                "MCS; dps_rrm.sionna.rate_table makes one"
            )
        return table_index_of(self.scheduler.rate_table)

    def _prepare_scheduler(self) -> None:
        if isinstance(self.scheduler.rate_table, SionnaRates):
            table, pilots = self.scheduler.rate_table.extended, self._settings.data_pilots
            self.scheduler.rate_table = allowing_for_estimation(table, pilots)
        if self.scheduler.scheduler.round_trip_ttis != self._settings.round_trip_ttis:
            self.scheduler.round_trip_ttis = self._settings.round_trip_ttis

    def _checked(self, csi: Any, h: np.ndarray) -> Any:
        """The CSI. Whatever the true channel could be refused for is found before scheduling."""
        if not isinstance(csi, Feedback):
            csi = as_channel(csi, self.scheduler.resource_grid)
        # Reports count only the effective subcarriers.
        widths = self.scheduler.resource_grid.fft_size, csi.shape[-1]
        if tuple(csi.shape)[:-1] != h.shape[:-1] or h.shape[-1] not in widths:
            raise InputError(f"csi is for the shape {tuple(csi.shape)}, but h_freq has {h.shape}")
        checks.refuse_non_finite(h, np.abs(h.sum()))
        return csi

    def _arrived(self, arrivals: Any, shape: tuple[int, ...]) -> tuple[FloatArray, np.ndarray]:
        """The new bits with the fractions left over, and who has a full buffer."""
        given = checks.numbers(
            "arrivals", np.inf if arrivals is None else as_array(arrivals), 0, np.inf
        )
        given = ungrouped({"backlog": given}, shape)["backlog"]
        given = checks.spread("arrivals", given, batch=shape[0], num_ut=shape[1])
        full = np.isinf(given)
        bits = checks.numbers("arrivals", np.where(full, 0, given), 0, MAX_ARRIVAL_BITS)
        return bits + self._fraction, full

    def _layer_for(self, shape: tuple[int, ...]) -> Layer:
        """The layer with the state so far, for the scheduler's present options."""
        users = {"batch": shape[0], "num_ut": shape[1]}
        if self._fraction.ndim and self._fraction.shape != shape[:2]:
            raise InputError(
                f"h_freq has [batch, num_ut] = {shape[:2]}, but the queues are for "
                f"{self._fraction.shape}; call reset() before a new drop"
            )
        options = self.scheduler.scheduler.options
        width = int(self.scheduler.resource_grid.num_effective_subcarriers)
        table = coding(
            self._table_index(),
            options.resource_elements or shape[5],
            math.gcd(options.subband_size, width),
            width * options.max_streams,
        )
        rates = getattr(options.rate_table, "extended", options.rate_table)
        top_mcs = int(rates.mcs[-1]) if options.raising else -1
        if self._layer and self._layer.coding is table and self._layer.settings.top_mcs == top_mcs:
            return self._layer
        budget = checks.spread("deadline_ttis", np.asarray(self._settings.budget), **users)
        layer = Layer(
            (shape[0], shape[1]), table, replace(self._settings, top_mcs=top_mcs, budget=budget)
        )
        if state := self._layer.state() if self._layer else self._loaded:
            layer.load(state)
        return layer
