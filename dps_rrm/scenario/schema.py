"""A scenario: the top-level keys and the tables."""

from itertools import chain
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator
from pydantic.fields import FieldInfo

from dps_rrm.errors import InputError
from dps_rrm.scenario.consistency import faults
from dps_rrm.scenario.sections.base import AnyCase, Int, Number, Section, key
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.channel import Channel
from dps_rrm.scenario.sections.csi import Csi
from dps_rrm.scenario.sections.handover import Handover
from dps_rrm.scenario.sections.network import Network, Nodes
from dps_rrm.scenario.sections.service import Coordination, Link
from dps_rrm.scenario.sections.traffic import Traffic
from dps_rrm.scenario.sections.users import Users

__all__ = ["Scenario", "scenario_keys"]

HARQ_PROCESSES = 16
MAX_TRACED_USERS = 100

Scheme = Annotated[
    Literal[
        "dps",
        "cscb-location",
        "cscb-channel",
        "cscb-rsrp",
        "uncoordinated",
        "single-user",
        "su-dps",
        "ncjt",
        "jt",
    ],
    AnyCase,
]


class Scenario(Section):
    """One study. Keys left out take their defaults."""

    format_version: Annotated[Literal[1], Number] = key(1, "Version of this format")
    name: str = key("scenario", "Title in reports", min_length=1, max_length=200)
    description: str = key("", "A line about the study", max_length=2000)
    seed: Int = key(1, "Source of every random number", ge=0, le=2**63 - 1)
    drops: Int = key(1, "Independent placements of the users", ge=1, le=100_000)
    ttis: Int = key(
        None,
        "Measured length of a drop; left out, what the traffic needs",
        "TTIs",
        ge=1,
        le=10_000_000,
    )
    warmup_ttis: Int = key(
        None,
        "Simulated before measuring starts; left out, what the traffic needs",
        "TTIs",
        ge=0,
        le=100_000,
    )
    schemes: tuple[Scheme, ...] = key(
        ("dps", "cscb-location", "cscb-channel", "cscb-rsrp"), "Schemes to compare", min_length=1
    )
    traces: bool = key(False, "Also store a row for each scheme and TTI")
    trace_users: tuple[Int, ...] = key(
        (), "Users for whom every TTI is stored", max_length=MAX_TRACED_USERS
    )
    sweep: dict[str, list[Any]] = key({}, "Dotted key to its values; every combination runs")
    network: Network = key(Network(), "Macro sites")
    nodes: Nodes = key(Nodes(), "Low-power nodes")
    users: Users = key(Users(), "Terminals")
    carrier: Carrier = key(Carrier(), "Time-frequency grid")
    channel: Channel = key(Channel(), "Propagation")
    csi: Csi = key(Csi(), "Channel knowledge")
    handover: Handover = key(Handover(), "Serving cell")
    traffic: Traffic = key(Traffic(), "Demand")
    link: Link = key(Link(), "Link adaptation and HARQ")
    coordination: Coordination = key(Coordination(), "Clusters, candidates and objective")

    @property
    def num_sectors(self) -> int:
        return self.network.num_sectors

    @property
    def num_bs(self) -> int:
        """Sectors, then nodes. A replayed file has its own count."""
        return self.num_sectors * (1 + self.nodes.per_sector)

    @property
    def num_ut(self) -> int:
        """A replayed file has its own count."""
        return self.num_sectors * self.users.per_sector

    @property
    def round_trip_ttis(self) -> int:
        return self.carrier.ttis(self.link.round_trip_ms)

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if self.channel.model == "inh":
            vars(self)["network"] = self.network.indoors()
            vars(self)["coordination"] = self.coordination.model_copy()
            self.coordination._derive(clusters="network")  # Each point is a site of its own.
        warmup_ttis, ttis = self.traffic.needed_ttis(self.carrier, self.num_sectors)
        self._derive(ttis=ttis, warmup_ttis=warmup_ttis)
        link = vars(self)["link"] = self.link.model_copy()  # Other scenarios may share the table.
        link._derive(round_trip_ms=min(8.0, HARQ_PROCESSES * self.carrier.tti_ms))
        for fault in chain(faults(self, scenario_keys()), self.traffic.faults(self.carrier)):
            raise ValueError(fault)
        if self.channel.model != "file":
            self.check_users(self.num_ut)
        return self

    def check_users(self, num_ut: int) -> None:
        """Refuse keys that need users which a drop of this size does not have."""
        for user in self.trace_users:
            if not 0 <= user < num_ut:
                raise InputError(
                    f"trace_users names user {user}, but the users are 0 to {num_ut - 1}"
                )
        for group, count in zip(self.traffic.groups, self.traffic.counts(num_ut), strict=True):
            if not count:
                raise InputError(
                    f'the traffic class "{group.name}" gets none of the {num_ut} users; '
                    "raise its share or users.per_sector"
                )


def scenario_keys(section: type[Section] = Scenario) -> dict[str, FieldInfo]:
    """Every key by its dotted name; ``json_schema_extra`` holds its ``meaning`` and ``unit``."""
    keys: dict[str, FieldInfo] = {}
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            inner = scenario_keys(type(field.default))
            keys |= {f"{name}.{child}": info for child, info in inner.items()}
        else:
            keys[name] = field
    return keys
