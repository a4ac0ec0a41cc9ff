"""What a results folder was made from: scenario, seeds, channel files and library versions."""

import hashlib
import json
import platform
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel

from dps_rrm import __version__
from dps_rrm.campaign.comparison import plainest_scheme
from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sweep import Case, value_label
from dps_rrm.scenario.validation import flatten
from dps_rrm.sionna.versions import installed_version

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "tensorflow", "torch")


class StoredCase(BaseModel):
    """One combination of the swept keys, with a seed for each of its drops.

    With a target utilisation, ``files_per_s`` is the load at which ``load_scheme`` meets it.
    ``derived`` has the other keys that differ from the campaign's scenario, such as a left-out
    ``ttis`` that follows a swept key, and the traffic classes with their defaults filled in.
    """

    values: dict[str, Any]
    drop_seeds: list[int]
    channel_sha256: str | None
    sites_sha256: str | None = None
    load_scheme: str | None = None
    files_per_s: float | None = None
    derived: dict[str, Any] = {}


class StoredPolicy(BaseModel):
    """One of the caller's own schemes. Nothing here says where its code is."""

    name: str
    sha256: str


class Manifest(BaseModel):
    """``manifest.json``. The scenario stays a plain table, which every later release can open."""

    format: Literal["dps-rrm results"]
    format_version: int
    seed: int
    scenario: dict[str, Any]
    versions: dict[str, str]
    cases: list[StoredCase]
    policies: list[StoredPolicy] = []
    baseline: str | None = None

    @classmethod
    def plan(
        cls,
        scenario: Scenario,
        cases: list[Case],
        policies: Sequence[StoredPolicy] = (),
        baseline: str | None = None,
    ) -> Self:
        files = {case.scenario.channel.file for case in cases}
        digests = {file: file_digest(file) for file in files if file}
        return cls(
            format="dps-rrm results",
            format_version=FORMAT_VERSION,
            seed=scenario.seed,
            scenario=scenario.model_dump(mode="json"),
            versions=library_versions(),
            cases=[
                StoredCase(
                    values=case.values,
                    drop_seeds=[
                        drop_seed(case.scenario.seed, n) for n in range(case.scenario.drops)
                    ],
                    channel_sha256=digests.get(case.scenario.channel.file),
                    sites_sha256=getattr(case.scenario.network.site_list, "digest", None),
                    load_scheme=(baseline or plainest_scheme(case.scenario.schemes))
                    if case.scenario.traffic.target_utilisation
                    else None,
                )
                for case in cases
            ],
            policies=list(policies),
            baseline=baseline,
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            content = json.loads(path.read_bytes())
            if content["format_version"] <= FORMAT_VERSION:
                return cls.model_validate(content)
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is damaged, or dps-rrm did not write it. Use another folder."
            ) from None
        raise InputError(
            f"{path} has format version {content['format_version']}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade dps-rrm."
        )

    def derive(self, case: int, scenario: Scenario) -> None:
        """Record the scenario with which a case runs."""
        keys, stored = dict(flatten(scenario.model_dump(mode="json"))), self.cases[case]
        if scenario.traffic.classes:
            keys["traffic.classes"] = [group.model_dump() for group in scenario.traffic.groups]
        del keys["traffic.target_utilisation"]
        known = dict(flatten(self.scenario)) | stored.values
        stored.derived = {key: value for key, value in keys.items() if known.get(key) != value}

    def identity(self) -> dict[str, Any]:
        """What must be the same if these drops are to stand in for another campaign's."""
        # A file is known by its content, so that a campaign can move to another machine.
        files = "channel.file", "network.sites_file"
        keys = {k: v for k, v in flatten(self.scenario) if not k.endswith(files)}
        # No drop depends on how many others there are.
        del keys["drops"]
        digests = {f'the digest of scheme "{own.name}"': own.sha256[:16] for own in self.policies}
        identity = digests | keys | {"the order of the sweep": list(self.scenario["sweep"])}
        for number, case in enumerate(self.cases):
            where = f" in case {number}" if number else ""
            identity |= {
                f"the channel file's hash{where}": (case.channel_sha256 or "none")[:16],
                f"the site list's hash{where}": (case.sites_sha256 or "none")[:16],
                f"the baseline that sets the load{where}": case.load_scheme or "none",
            }
        return identity


def decisive(versions: dict[str, str]) -> dict[str, str]:
    """Another version of one of these draws other channels or schedules them differently."""
    return {name: versions.get(name, "not installed") for name in ("dps-rrm", "sionna")}


def differences(ours: dict[str, Any], theirs: dict[str, Any]) -> list[str]:
    return [
        f"{key} is {value_label(ours.get(key, 'not set'))} there and "
        f"{value_label(theirs.get(key, 'not set'))} here"
        for key in ours | theirs
        if ours.get(key) != theirs.get(key)
    ]


def drop_seed(seed: int, drop: int) -> int:
    """It comes from the scenario's seed and the drop's number alone.

    Cases of a sweep therefore share their drops, and more drops leave the earlier ones as they are.
    """
    state = np.random.SeedSequence(seed, spawn_key=[drop]).generate_state(1, np.uint64)
    # 53 bits survive a JSON reader that holds every number as a double.
    return int(state[0]) >> 11


def file_digest(file: str) -> str:
    with open(file, "rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def library_versions() -> dict[str, str]:
    """Versions of what is installed, found without importing it."""
    installed = (each for name in _LIBRARIES for each in metadata.distributions(name=name))
    versions = {"dps-rrm": __version__, "python": platform.python_version()}
    versions |= {"sionna": sionna} if (sionna := installed_version()) else {}
    return versions | {each.name.lower(): each.version for each in installed}
