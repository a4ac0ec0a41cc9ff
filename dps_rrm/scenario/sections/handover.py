"""How a user's serving cell is chosen."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from dps_rrm.scenario.sections.base import AnyCase, Float, Int, Section, key

# The offset in dB, the time to trigger in ms and the filter's k.
TR36839_SETS: dict[str, tuple[float, float, int]] = {
    "set1": (3, 480, 4),
    "set2": (3, 160, 4),
    "set3": (2, 160, 1),
    "set4": (1, 80, 1),
    "set5": (-1, 40, 0),
}


class Handover(Section):
    """The serving cell. The defaults of event A3 are set 3 of TR 36.839."""

    model: Annotated[Literal["ideal", "a3", "set1", "set2", "set3", "set4", "set5"], AnyCase] = key(
        "ideal", "The strongest cell, event A3 with the keys below, or A3 with a set of TR 36.839"
    )
    margin_db: Float = key(
        0.0, "With `ideal`, any cell this close to the strongest may serve", "dB", ge=0, le=15
    )
    offset_db: Float = key(2.0, "Lead that a neighbour needs over the cell", "dB", ge=-15, le=15)
    time_to_trigger_ms: Float = key(160, "Time for which it must keep it", "ms", ge=0, le=5120)
    filter_k: Int = key(1, "Layer-3 filter: the last 200 ms weigh 2^(-k/4)", ge=0, le=19)
    error_db: Float = key(1.2, "Standard deviation of a measurement's error", "dB", ge=0, le=10)
    interruption_ms: Float = key(40, "Time without data in a handover", "ms", ge=0, le=1000)
    qout_db: Float = key(-8.0, "SINR under which control is not heard", "dB", ge=-80, le=10)
    qin_db: Float = key(-6.0, "SINR above which a failing link recovers", "dB", ge=-80, le=10)
    t310_ms: Float = key(1000, "Time until a failing link is lost", "ms", ge=0, le=6000)
    reestablishment_ms: Float = key(200, "Time without data after that", "ms", ge=0, le=10_000)
    shared_cell_id: bool = key(
        False, "A cluster's points share a cell identity: moving among them is no handover"
    )

    @property
    def event(self) -> tuple[float, float, int]:
        """The offset, the time to trigger and the filter's ``k`` that apply."""
        return TR36839_SETS.get(self.model, self._own_event)

    @property
    def _own_event(self) -> tuple[float, float, int]:
        return self.offset_db, self.time_to_trigger_ms, self.filter_k

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if self._own_event not in (self.event, TR36839_SETS["set3"]):
            raise ValueError(
                f'{self.model} has its own offset, time to trigger and filter; set model = "a3"'
            )
        if self.qin_db < self.qout_db:
            raise ValueError(f"qin_db must be at least qout_db, which is {self.qout_db:g}")
        return self
