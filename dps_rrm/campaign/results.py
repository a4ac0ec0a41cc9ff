"""Stored results as pandas tables."""

import os
import warnings
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from dps_rrm.campaign.capacity import capacities
from dps_rrm.campaign.cautions import bler_cautions, case_cautions
from dps_rrm.campaign.comparison import Comparison, check_baseline, lead_scheme
from dps_rrm.campaign.estimates import kpi_means, paired_gains
from dps_rrm.campaign.first_release import FIRST_RELEASE, without_undefined
from dps_rrm.campaign.store import DropId, Store
from dps_rrm.campaign.summary import case_summary
from dps_rrm.errors import InputError
from dps_rrm.scenario.sweep import value_label
from dps_rrm.scenario.validation import flatten

__all__ = ["Results", "load_results"]

SUMMARY_VERSION = 1
_NEEDS = {
    "traces": "It needs traces = true. ",
    "user_traces": "It needs trace_users. ",
    "files": "It needs FTP traffic. ",
    "states": "It needs the energy objective. ",
    "routes": "It needs users.moving = true. ",
}
_CLASS_KPIS = ["throughput_mbps", "satisfied_share", "packet_loss"]
_CLASS_KPIS += ["delay_p50_ms", "delay_p95_ms", "delay_p99_ms"]


class Results:
    """The finished drops of a campaign, from ``run`` or ``load_results``.

    The manual's page on campaigns lists the columns of each table. Every table starts with
    ``case``, the number of a combination of the swept keys, and a column for each of those keys.

    Attributes:
        folder: Where the results are stored.
        manifest: The content of ``manifest.json``.
        cases: A row for each case, with its ``planned`` and ``finished`` drops.
        drops: A row for each finished drop and scheme, with a column for each KPI.
        missing: A row for each drop that failed or has not run, with the ``reason``.
    """

    def __init__(self, folder: Path, baseline: str | None = None) -> None:
        self._store = Store(folder)
        self.folder = folder
        self.manifest: dict[str, Any] = self._store.read_manifest().model_dump(mode="json")
        self._cases: list[dict[str, Any]] = self.manifest["cases"]
        self._baseline = self.manifest["baseline"] if baseline is None else baseline
        self._finished, missing = [], []
        for number, case in enumerate(self._cases):
            check_baseline(self._baseline, self._schemes(number))
            for drop in (DropId(number, n) for n in range(len(case["drop_seeds"]))):
                if self._store.has(drop):
                    self._finished.append(drop)
                else:
                    missing.append((*drop, self._store.read_failure(drop) or "not run yet"))
        if not self._finished:
            raise InputError(f"{folder} holds no finished drop yet. Run its scenario to the end.")
        self.cases = self._count_drops()
        self.missing = self._frame(missing, "drop", "reason")
        self.drops = self.table("kpis")

    def __repr__(self) -> str:
        count = f"{len(self._finished)} of {self.cases['planned'].sum()} drops"
        return f"<Results {self.manifest['scenario']['name']!r} in {self.folder}: {count}>"

    @cached_property
    def kpis(self) -> pd.DataFrame:
        """Each scheme's mean of each KPI, with the half-width of its 95% interval."""
        return self._with_swept_keys(kpi_means(*self._samples()))

    @cached_property
    def gains(self) -> pd.DataFrame:
        """The paired difference in each KPI between any two schemes, with its 95% intervals."""
        return self._with_swept_keys(paired_gains(*self._samples()))

    @cached_property
    def files(self) -> pd.DataFrame:
        """With FTP, each scheme's number of files, the unfinished ones, and their mean time."""
        rows = []
        for case, table in self._files.groupby("case"):
            for scheme in self._schemes(case):
                own = table[table["scheme"] == scheme]
                unfinished = len(own) - own["finished"].sum()
                rows.append((case, scheme, len(own), unfinished, own["transfer_ms"].mean()))
        return self._frame(rows, "scheme", "files", "unfinished", "transfer_ms")

    @cached_property
    def classes(self) -> pd.DataFrame:
        """As ``kpis``, the throughput, satisfied users and delays of each ``traffic_class``."""
        table = self.table("classes").merge(self._placements)
        table["packet_loss"] = table["lost_packets"] / table["packets"]
        means = {
            name: kpi_means(rows, _CLASS_KPIS, self._files[:0])
            for name, rows in table.groupby("traffic_class", sort=False)
        }
        rows = pd.concat(means, names=["traffic_class"]).reset_index("traffic_class")
        rows.insert(0, "case", rows.pop("case"))
        return self._with_swept_keys(rows.sort_values("case", kind="stable", ignore_index=True))

    @cached_property
    def capacity(self) -> pd.DataFrame:
        """The swept load at which each scheme still satisfies 90% of the users with deadlines."""
        values = [case["values"] for case in self._cases]
        baselines = [self.comparison(case).reference for case in range(len(values))]
        return self._with_swept_keys(capacities(self._samples()[0], values, baselines))

    @cached_property
    def timing(self) -> pd.DataFrame:
        """Each scheme's time to decide a TTI on that machine, as a median over the drops."""
        if not self.has_table("timing"):
            return self._frame([], "scheme", "decision_ms")
        groups = self.table("timing").groupby(["case", "scheme"], sort=False)
        return self._with_swept_keys(groups["decision_ms"].median().reset_index())

    @cached_property
    def cautions(self) -> pd.DataFrame:
        """A row for each ``caution``, which says how a case's window or sample biases a KPI."""
        rows: list[tuple[Any, str]] = []
        for case, own in self._samples()[0].groupby("case"):
            keys, counts = self.settings(case), own[["drop", "placement"]].nunique()
            has_files = self.has_table("files", case)
            files = self.files[self.files["case"] == case] if has_files else None
            bler = bler_cautions(own.groupby("scheme")["bler"].mean(), keys["link.bler_target"])
            rows += ((case, text) for text in (*case_cautions(keys, files, *counts), *bler))
        return self._frame(rows, "caution")

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        tables = self.kpis, self.gains, self.files, self.cautions
        numbers, cases = [], []
        for n, (case, drops) in enumerate(zip(self._cases, self.cases["finished"], strict=True)):
            numbers.append(case_summary(self.comparison(n), *(t[t["case"] == n] for t in tables)))
            load = {"files_per_s": case["files_per_s"]} if case["files_per_s"] else {}
            cases.append({"values": case["values"], "drops": drops, **numbers[n], **load})
        return {
            "format_version": SUMMARY_VERSION,
            "name": self.manifest["scenario"]["name"],
            "seed": self.manifest["seed"],
            "complete": self.missing.empty,
            "missing_drops": self.missing[["case", "drop", "reason"]].to_dict("records"),
            **numbers[0],
            "cases": cases,
        }

    def table(self, name: str, *, case: int | None = None, drop: int | None = None) -> pd.DataFrame:
        """One of the tables that each drop stores, for all drops or only a ``case`` or ``drop``."""
        wanted = [d for d in self._finished if case in (None, d.case) and drop in (None, d.drop)]
        if not wanted:
            raise InputError(f"{self.folder} has no finished drop with {case=} and {drop=}.")
        stored = {d: self._store.table_names(d) for d in wanted}
        if name != "kpis" and not (wanted := [d for d in wanted if name in stored[d]]):
            names = ", ".join(sorted(set().union(*stored.values())))
            raise InputError(f"There is no table {name!r}. {_NEEDS.get(name, '')}Stored: {names}.")
        parts = {tuple(d): self._read(d, name) for d in wanted}
        table = pd.concat(parts, names=["case", "drop"]).reset_index(["case", "drop"])
        return self._with_swept_keys(table.reset_index(drop=True))

    def settings(self, case: int) -> dict[str, Any]:
        """A case's scenario by dotted key, with the keys that its release knew."""
        stored = self._cases[case]
        return dict(flatten(self.manifest["scenario"])) | stored["values"] | stored["derived"]

    def comparison(self, case: int) -> Comparison:
        """The pairs of schemes whose gains the report shows. ``gains`` holds all pairs."""
        schemes = self._schemes(case)
        default = lead_scheme(self.settings(case)["schemes"]) if self.manifest["policies"] else None
        return Comparison(schemes, self._baseline or self._cases[case]["load_scheme"] or default)

    def has_table(self, name: str, case: int | None = None) -> bool:
        """Whether any drop, of this case or of all, has stored such a table."""
        drops = (drop for drop in self._finished if case in (None, drop.case))
        return any(name in self._store.table_names(drop) for drop in drops)

    def _schemes(self, case: int) -> list[str]:
        own = [policy["name"] for policy in self.manifest["policies"]]
        return [*self.settings(case)["schemes"], *own]

    def _read(self, drop: DropId, name: str) -> pd.DataFrame:
        table = self._store.read_table(drop, name)
        if name != "kpis" or self.manifest["versions"].get("dps-rrm") != FIRST_RELEASE:
            return table
        totals, users = (self._store.read_table(drop, other) for other in ("schemes", "users"))
        return without_undefined(table, totals, users, self.settings(drop.case)["warmup_ttis"])

    @cached_property
    def _files(self) -> pd.DataFrame:
        columns = ["case", "drop", "scheme", "finished", "transfer_ms", "perceived_mbps"]
        table = self.table("files") if self.has_table("files") else pd.DataFrame(columns=columns)
        return table[columns]

    @cached_property
    def _placements(self) -> pd.DataFrame:
        """Each drop's ``placement``, which is its number or the entry of its channel file."""
        replays = [self.settings(case)["channel.model"] == "file" for case in self.cases["case"]]
        rows = []
        for drop in self._finished:
            users = self._store.read_table(drop, "users") if replays[drop.case] else {}
            rows.append((*drop, users["placement"][0] if "placement" in users else drop.drop))
        return pd.DataFrame(rows, columns=["case", "drop", "placement"])

    def _samples(self) -> tuple[pd.DataFrame, list[str], pd.DataFrame]:
        """The drops, the names of their KPIs, and the files."""
        columns = list(self.drops.columns)
        drops, files = (table.merge(self._placements) for table in (self.drops, self._files))
        return drops, columns[columns.index("scheme") + 1 :], files

    def _count_drops(self) -> pd.DataFrame:
        finished = Counter(drop.case for drop in self._finished)
        rows = [(n, len(case["drop_seeds"]), finished[n]) for n, case in enumerate(self._cases)]
        table = self._frame(rows, "planned", "finished")
        loads = pd.Series([case["files_per_s"] for case in self._cases], dtype=float)
        return table.assign(files_per_s=loads) if loads.any() else table

    def _frame(self, rows: list[Any], *columns: str) -> pd.DataFrame:
        """Each row starts with its case."""
        return self._with_swept_keys(pd.DataFrame(rows, columns=["case", *columns]))

    def _with_swept_keys(self, table: pd.DataFrame) -> pd.DataFrame:
        for place, key in enumerate(self.manifest["scenario"]["sweep"], start=1):
            values = [case["values"][key] for case in self._cases]
            cells = pd.Series([value_label(v) if isinstance(v, list) else v for v in values])
            # The only clash is a sweep of `drops` itself, beside a count of drops.
            column = f"sweep.{key}" if key in table else key
            table.insert(place, column, table["case"].map(cells))
        return table


def load_results(folder: str | os.PathLike[str], *, baseline: str | None = None) -> Results:
    """Open a folder that ``run`` wrote or is still writing. It warns if drops are missing.

    Args:
        folder: The results folder. Opening it runs no code of the schemes in it.
        baseline: As for ``run``; by default the one that the run was given.
    """
    results = Results(Path(os.path.expanduser(folder)), baseline)
    if len(results.missing):
        first = results.missing.iloc[0]
        warnings.warn(
            f"{len(results.missing)} of {results.cases['planned'].sum()} drops are missing from "
            f"the averages (case {first['case']}, drop {first['drop']}: "
            f"{first['reason'].rstrip('.')}). Running the scenario again retries them.",
            stacklevel=2,
        )
    return results
