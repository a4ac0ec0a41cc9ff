"""What the users ask for."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import SerializationInfo, ValidationError, field_serializer, model_validator

from dps_rrm.scenario.sections.base import SHORTEST_TTI_MS, AnyCase, Float, Section, key
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.text import did_you_mean

BITS_PER_MB = 8_000_000
MAX_CLASSES = 20
# What a window whose length is left out holds.
FULL_BUFFER_TTIS, FRAMES, FILES = 400, 120, 50
SLOW_FILE_EFFICIENCY = 0.4
"""In bit/s/Hz. A warm-up whose length is left out lasts as long as a file takes at this rate."""


class Demand(Section):
    """The keys that each class of users has."""

    model: Annotated[Literal["constant_rate", "full_buffer", "ftp", "frames"], AnyCase] = key(
        "constant_rate", "Traffic model; `ftp` is FTP model 1, and `frames` TR 38.838's video"
    )
    rate_mbps: Float = key(
        None, "Mean rate of each user; left out, 1, but 30 for frames", "Mbit/s", ge=0.001, le=1000
    )
    frames_per_s: Float = key(60.0, "Video frames of each user", "1/s", ge=1, le=120)
    deadline_ms: Float = key(
        None,
        "Time that a packet has, or that a file may be held; left out, 30, but 10 for frames",
        "ms",
        ge=SHORTEST_TTI_MS,
        le=1000,
    )
    file_mb: Float = key(0.5, "Size of an FTP file", "MB", ge=0.001, le=100)
    files_per_s: Float = key(1.5, "FTP arrivals in each sector", "1/s", ge=0.001, le=1000)
    busy_sector_factor: Float = key(
        1.0, "FTP load of each site's first sector over another's; the sum stays", ge=1, le=1000
    )
    counted_share: Float = key(
        1.0, "First part of the measured TTIs, whose FTP files count", ge=0.01, le=1
    )
    outage_mbps: Float = key(
        0.1, "Full-buffer and FTP users below this rate are in outage", "Mbit/s", ge=0, le=1000
    )

    @property
    def file_bits(self) -> int:
        return round(self.file_mb * BITS_PER_MB)

    @model_validator(mode="after")
    def _fill_in(self) -> Self:
        rate_mbps, deadline_ms = (30.0, 10.0) if self.model == "frames" else (1.0, 30.0)
        self._derive(rate_mbps=rate_mbps, deadline_ms=deadline_ms)
        return self


class TrafficClass(Demand):
    """A share of the users, with their traffic."""

    name: str = key(..., "Its name in the results", min_length=1, max_length=60)
    share: Float = key(..., "Its share of the users", gt=0, le=1)

    def needed_ms(self, carrier: Carrier, sectors: int) -> tuple[float, float]:
        """The warm-up and the measured time that this traffic's KPIs need."""
        if self.model == "ftp":
            slow_ms = 1e3 * self.file_bits / (SLOW_FILE_EFFICIENCY * carrier.prbs * carrier.prb_hz)
            sample_ms = 1e3 * FILES / (self.files_per_s * sectors * self.counted_share)
            return min(max(slow_ms, 100), 10_000), min(max(sample_ms, 2 * slow_ms, 200), 60_000)
        if self.model == "full_buffer":
            return 100 * carrier.tti_ms, FULL_BUFFER_TTIS * carrier.tti_ms
        if self.model == "frames":
            return max(200, self.deadline_ms), 1e3 * FRAMES / self.frames_per_s + self.deadline_ms
        return max(50 * carrier.tti_ms, self.deadline_ms), max(
            200 * carrier.tti_ms, 2 * self.deadline_ms
        )


class Traffic(Demand):
    """The traffic of all users, or the defaults of their classes."""

    target_utilisation: Float | None = key(
        None,
        "Find the `files_per_s` at which the baseline uses this share of the band",
        ge=0.01,
        le=0.99,
    )
    run_on_ms: Float | None = key(
        None,
        "Most time after the window in which its files may finish; left out, its length, or 2 s",
        "ms",
        ge=0,
        le=10**7,
    )
    classes: tuple[dict[str, Any], ...] = key(
        (), "Tables with a `name`, a `share` of the users and their keys", max_length=MAX_CLASSES
    )

    @property
    def groups(self) -> tuple[TrafficClass, ...]:
        """The classes with their defaults filled in, or one class of all users."""
        defaults = self.model_dump(include=set(Demand.model_fields), exclude_unset=True)
        tables = self.classes or ({"name": self.model, "share": 1},)
        return tuple(_class_of(defaults | table) for table in tables)

    @field_serializer("classes")
    def _dump_classes(self, given: tuple[dict[str, Any], ...], info: SerializationInfo) -> Any:
        """A full dump has the derived keys, which the classes would take for their defaults."""
        return [x.model_dump() for x in self.groups] if given and not info.exclude_unset else given

    @property
    def models(self) -> set[str]:
        return {group.model for group in self.groups}

    @property
    def raises_rates(self) -> bool:
        """Whether the aim is the most throughput, and not the least power for what arrives."""
        return self.models != {"constant_rate"}

    def counts(self, num_ut: int) -> list[int]:
        """The users of each class. Those left over by rounding go to the largest remainders."""
        exact = [group.share * num_ut for group in self.groups]
        by_remainder = sorted(range(len(exact)), key=lambda index: -(exact[index] % 1))
        lucky = by_remainder[: num_ut - sum(map(int, exact))]
        return [int(users) + (index in lucky) for index, users in enumerate(exact)]

    def needed_ttis(self, carrier: Carrier, sectors: int) -> tuple[int, int]:
        """The longest warm-up and the longest window that any class needs."""
        times = zip(*(group.needed_ms(carrier, sectors) for group in self.groups), strict=True)
        warmup, window = (math.ceil(max(ms) / carrier.tti_ms) for ms in times)
        return warmup, window

    def faults(self, carrier: Carrier) -> Iterator[str]:
        """What is wrong with the classes, each with its remedy."""
        groups = self.groups
        if abs((total := sum(group.share for group in groups)) - 1) > 1e-6:
            yield f"the shares of traffic.classes add up to {total:.7g}; they must add up to 1"
        for index, group in enumerate(groups):
            if any(group.name == earlier.name for earlier in groups[:index]):
                yield f'traffic.classes names "{group.name}" twice; give each class its own name'
            if group.deadline_ms % carrier.tti_ms:
                yield (
                    f'deadline_ms of the traffic class "{group.name}" is {group.deadline_ms:g}; '
                    f"use a whole number of TTIs, which last {carrier.tti_ms:g} ms"
                )


def _class_of(keys: dict[str, Any]) -> TrafficClass:
    try:
        return TrafficClass(**keys)
    except ValidationError as error:
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    name = str(fault["loc"][0])
    reason = f"is {fault['input']!r:.60}: {fault['msg'].replace('Input should', 'it must')}"
    if fault["type"] == "extra_forbidden":
        reason = f"is not a key of a class.{did_you_mean(name, TrafficClass.model_fields)}"
    elif fault["type"] == "missing":
        reason = "is missing; every class needs a name and a share"
    where = f'the class "{keys["name"]!s:.60}"' if "name" in keys else "a class"
    raise ValueError(f"in {where} of traffic.classes, {name:.60} {reason.rstrip('.')}")
