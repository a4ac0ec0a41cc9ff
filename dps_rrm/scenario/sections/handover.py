"""How a user's serving cell is chosen."""

from typing import Annotated, Literal

from dps_rrm.scenario.sections.base import AnyCase, Float, Int, Section, key


class Handover(Section):
    """The serving cell. The defaults of event A3 are set 3 of TR 36.839."""

    model: Annotated[Literal["ideal", "a3"], AnyCase] = key(
        "ideal", "The strongest cell always serves, or users hand over on event A3"
    )
    offset_db: Float = key(2.0, "Lead that a neighbour needs over the cell", "dB", ge=-15, le=15)
    time_to_trigger_ms: Float = key(160, "Time for which it must keep it", "ms", ge=0, le=5120)
    filter_k: Int = key(1, "Layer-3 filter: 200 ms of measurements weigh 2^(-k/4)", ge=0, le=19)
    error_db: Float = key(1.2, "Standard deviation of a measurement's error", "dB", ge=0, le=10)
    interruption_ms: Float = key(40, "Time without data in a handover", "ms", ge=0, le=1000)
    tr36839_set: Int = key(
        0, "1 to 5: this set's offset, time to trigger and filter replace the keys", ge=0, le=5
    )
    shared_cell_id: bool = key(
        False, "A cluster's points share a cell identity: moving among them is no handover"
    )

    @property
    def event(self) -> tuple[float, float, int]:
        """The offset in dB, the time to trigger in ms and the filter's ``k`` that apply."""
        own = self.offset_db, self.time_to_trigger_ms, self.filter_k
        return TR36839_SETS.get(self.tr36839_set, own)


TR36839_SETS: dict[int, tuple[float, float, int]] = {
    1: (3, 480, 4),
    2: (3, 160, 4),
    3: (2, 160, 1),
    4: (1, 80, 1),
    5: (-1, 40, 0),
}
