"""A drop's running sums as tables. Their columns are part of the stored format."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dps_rrm.arrays import FloatArray
from dps_rrm.link.layer import TOLERATED_PACKET_LOSS
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.parameters import bandwidth_hz
from dps_rrm.simulation.recording import BINS_DB, TOTALS, Recorder

TOLERATED_LOSS = 0.02


def drop_tables(
    scenario: Scenario, deployment: Deployment, recorder: Recorder
) -> dict[str, pd.DataFrame]:
    """The tables that ``simulate_drop`` returns."""
    tables = {
        "schemes": _schemes(scenario, deployment, recorder),
        "users": _users(scenario, deployment, recorder),
        "points": _points(scenario, deployment, recorder),
        "distributions": _distributions(scenario, recorder),
        **recorder.tracks.tables(),
    }
    tables |= recorder.packets.tables() | recorder.user_traces.tables()
    tables["classes"] = _classes(scenario, recorder, tables["users"])
    if scenario.coordination.objective == "energy":
        point, tti = np.indices(recorder.meter.states.shape[1:]).reshape(2, -1)
        rows = pd.DataFrame({"point": point, "tti": tti})
        tables["states"] = _for_each_scheme(scenario, rows, state=recorder.meter.states)
    if scenario.traces:
        columns = {name: recorder.traces[name] for name in recorder.traces.dtype.names or ()}
        rows = pd.DataFrame({"tti": range(scenario.ttis)})
        tables["traces"] = _for_each_scheme(scenario, rows, **columns)
    return tables


def _for_each_scheme(scenario: Scenario, rows: pd.DataFrame, **columns: ArrayLike) -> pd.DataFrame:
    """Repeat ``rows`` for each scheme and add ``columns``, each ``[scheme, row]``."""
    table = pd.DataFrame({"scheme": scenario.schemes}).merge(rows, how="cross")
    return table.assign(**{name: np.ravel(values) for name, values in columns.items()})


def _schemes(scenario: Scenario, deployment: Deployment, recorder: Recorder) -> pd.DataFrame:
    sums, tti_ms = recorder.users[:, recorder.sources.counted], scenario.carrier.tti_ms
    counted = pd.DataFrame({name: sums[name].sum(axis=-1) for name in TOTALS})
    has_left = counted["delivered_bits"] + counted["dropped_bits"] > 0
    return pd.DataFrame(
        {
            "scheme": scenario.schemes,
            "duration_s": scenario.ttis * scenario.carrier.tti_s,
            "bandwidth_mhz": bandwidth_hz(scenario.carrier) / 1e6,
            "cells": deployment.cells,
            **{name: recorder.users[name].sum(axis=-1) for name in TOTALS},
            "feedback_bits": recorder.feedback_bits,
            "delay_ms": mean_delay_ms(counted),
            "delay_p99_ms": np.where(has_left, recorder.bit_ages.quantile(0.99) * tti_ms, np.nan),
            **recorder.tracks.totals(),
        }
    )


def _users(scenario: Scenario, deployment: Deployment, recorder: Recorder) -> pd.DataFrame:
    sums = recorder.users
    duration_s = scenario.ttis * scenario.carrier.tti_s
    sources, packets = recorder.sources, recorder.packets
    busy_ttis = np.where(sources.has_files, sums["busy_ttis"], scenario.ttis)
    carried_bits = sums["delivered_bits"] * np.where(sources.has_files, 1, _for_whole_bursts(sums))
    loss = np.where(sources.has_deadline, _ratio(packets.lost, packets.count), np.nan)
    perceived_mbps = _ratio(carried_bits / 1e6, busy_ttis * scenario.carrier.tti_s)
    return _for_each_scheme(
        scenario,
        deployment.users,
        point=np.where(sums["transmissions"] > 0, recorder.served.argmax(axis=-1), -1),
        active=busy_ttis > 0,
        offered_mbps=sums["offered_bits"] / duration_s / 1e6,
        throughput_mbps=carried_bits / duration_s / 1e6,
        perceived_mbps=perceived_mbps,
        delay_ms=mean_delay_ms(sums),
        sinr_db=_ratio(sums["sinr_db"], sums["transmissions"]),
        bler=_ratio(sums["first_failures"], sums["first_transmissions"]),
        switch_rate_hz=sums["switches"] / duration_s,
        outage=np.where(
            sources.has_deadline,
            sums["dropped_bits"] + sums["late_bits"] > TOLERATED_LOSS * sums["offered_bits"],
            perceived_mbps < sources.of_users("outage_mbps"),
        ),
        traffic_class=np.broadcast_to(sources.of_users("name"), sums.shape),
        packets=packets.count,
        lost_packets=packets.lost,
        satisfied=np.where(np.isnan(loss), np.nan, loss < TOLERATED_PACKET_LOSS),
    )


def _classes(scenario: Scenario, recorder: Recorder, users: pd.DataFrame) -> pd.DataFrame:
    groups, ages = scenario.traffic.groups, recorder.packets.ages
    table = _for_each_scheme(
        scenario,
        pd.DataFrame([(x.name, x.model) for x in groups], columns=["traffic_class", "model"]),
        **{
            f"delay_p{p}_ms": ages.quantile(p / 100) * scenario.carrier.tti_ms for p in (50, 95, 99)
        },
    )
    keys, counted = ["scheme", "traffic_class"], users[users["counted"]]
    totals = counted.groupby(keys).agg(
        users=("user", "size"),
        **{name: (name, "sum") for name in ("throughput_mbps", "packets", "lost_packets")},
        satisfied_share=("satisfied", "mean"),
    )
    return table.join(totals, on=keys)


def _for_whole_bursts(sums: np.ndarray) -> FloatArray:
    """The window over the time in which the bits arrived that were not held across its ends."""
    released = sums["offered_bits"] + sums["held_before_bits"] - sums["held_bits"]
    return np.nan_to_num(_ratio(sums["offered_bits"], released), nan=1)


def mean_delay_ms(sums: np.ndarray | pd.DataFrame) -> FloatArray:
    """Mean age of the window's bits when they leave or it ends; NaN if none has left."""
    left = sums["delivered_bits"] + sums["dropped_bits"]
    waited = sums["backlog_bit_ms"] + sums["waiting_bit_ms"]
    return np.asarray(waited / np.where(left > 0, left + sums["queued_bits"], np.nan))


def _points(scenario: Scenario, deployment: Deployment, recorder: Recorder) -> pd.DataFrame:
    power, load = (recorder.points[name] / scenario.ttis for name in ("tx_power_w", "load"))
    return _for_each_scheme(
        scenario,
        deployment.points,
        tx_power_w=power,
        **recorder.meter.columns(),
        load=load,
    )


def _distributions(scenario: Scenario, recorder: Recorder) -> pd.DataFrame:
    table = pd.concat(
        _for_each_scheme(scenario, pd.DataFrame({"quantity": name, "value": BINS_DB}), count=counts)
        for name, counts in recorder.histograms.items()
    )
    return table[table["count"] > 0].reset_index(drop=True)


def _ratio(part: np.ndarray, whole: np.ndarray) -> FloatArray:
    """NaN where there is nothing to divide by."""
    return np.divide(part, whole, out=np.full(part.shape, np.nan), where=whole > 0)
