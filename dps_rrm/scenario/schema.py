"""A scenario: the top-level keys and the tables."""

from typing import Annotated, Any, Literal, Self

from pydantic import model_validator
from pydantic.fields import FieldInfo

from dps_rrm.scenario.consistency import faults
from dps_rrm.scenario.sections.base import AnyCase, Int, Number, Section, key
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.channel import Channel
from dps_rrm.scenario.sections.csi import Csi
from dps_rrm.scenario.sections.handover import Handover
from dps_rrm.scenario.sections.network import Network, Nodes
from dps_rrm.scenario.sections.service import Coordination, Link, Traffic
from dps_rrm.scenario.sections.users import Users

__all__ = ["Scenario", "scenario_keys"]

Scheme = Annotated[
    Literal[
        "dps", "cscb-location", "cscb-channel", "cscb-rsrp", "uncoordinated", "single-user", "jt"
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
    ttis: Int = key(200, "Measured length of a drop", "TTIs", ge=1, le=10_000_000)
    warmup_ttis: Int = key(50, "Simulated before measuring starts", "TTIs", ge=0, le=100_000)
    schemes: tuple[Scheme, ...] = key(
        ("dps", "cscb-location", "cscb-channel", "cscb-rsrp"), "Schemes to compare", min_length=1
    )
    traces: bool = key(False, "Also store a row for each scheme and TTI")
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

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        for fault in faults(self, scenario_keys()):
            raise ValueError(fault)
        return self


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
