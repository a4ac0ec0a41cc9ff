"""A results folder: its manifest, its lock and its drops, each written whole or not at all."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from filelock import FileLock, Timeout

from dps_rrm.atomic import replacing, write_atomically
from dps_rrm.campaign.manifest import Manifest, decisive, differences
from dps_rrm.errors import InputError

_OWN_NAMES = ("drops", "figures", "tables", "summary.json", "overview.png", "report.html")


class DropId(NamedTuple):
    """One drop of one case of the sweep."""

    case: int
    drop: int

    @property
    def name(self) -> str:
        return f"case{self.case:03d}-drop{self.drop:04d}"


class Store:
    """The files of one campaign."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest = folder / "manifest.json"
        self._drops = folder / "drops"

    def read_manifest(self) -> Manifest:
        if not self._manifest.is_file():
            raise InputError(
                f"{self.folder} holds no results (no manifest.json). "
                "Give a folder that `dps-rrm run` wrote."
            )
        return Manifest.read(self._manifest)

    def write_manifest(self, manifest: Manifest) -> None:
        write_json(self._manifest, manifest.model_dump(mode="json"))

    def locked(self) -> AbstractContextManager[Any]:
        """Keep other writers out. The system frees the lock however its holder ends."""
        try:
            return FileLock(self.folder / ".lock").acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"Another run is writing to {self.folder}. Wait for it, or use another folder."
            ) from None

    @contextmanager
    def claimed(self, manifest: Manifest) -> Iterator[None]:
        """Hold the folder for a campaign, new, resumed or extended, or refuse it untouched.

        The manifest is given the loads at which the folder's drops have run.
        """
        # Locking makes a file, so look first; another run may win the lock, so look again.
        self._holds_drops_of(manifest)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(
                f"Cannot make the folder {self.folder}: {error.strerror}. Choose another --out."
            ) from None
        with self.locked():
            if not self._holds_drops_of(manifest):
                self.write_manifest(manifest)
                shutil.rmtree(self._drops, ignore_errors=True)
            else:
                old = self.read_manifest()
                for then, now in zip(old.cases, manifest.cases, strict=True):
                    now.files_per_s, now.derived = then.files_per_s, then.derived
                if old.cases != manifest.cases or old.baseline != manifest.baseline:
                    self.write_manifest(manifest)
            self._drops.mkdir(exist_ok=True)
            yield

    def _holds_drops_of(self, manifest: Manifest) -> bool:
        if not self._manifest.exists():
            for name in _OWN_NAMES:
                if (self.folder / name).exists():
                    raise InputError(
                        f"{self.folder} is no results folder, and a run would overwrite its "
                        f"{name}. Choose another --out."
                    )
            return False
        stored = self.read_manifest()
        # A start that came to nothing must not bar the corrected command.
        if self.is_empty():
            return False
        if changes := differences(*(decisive(each.versions) for each in (stored, manifest))):
            raise InputError(
                f"{self.folder} holds drops of another release ({'; '.join(changes)}), which "
                "gives other numbers. Choose another --out; `dps-rrm report` still opens this one."
            )
        if changes := differences(stored.identity(), manifest.identity()):
            raise InputError(
                f"{self.folder} holds a different scenario ({'; '.join(changes[:3])}). "
                "Choose another --out, or delete that folder."
            )
        for case, (then, now) in enumerate(zip(stored.cases, manifest.cases, strict=True)):
            for drop in reversed(range(len(now.drop_seeds), len(then.drop_seeds))):
                if self.has(DropId(case, drop)):
                    raise InputError(
                        f"{self.folder} holds drops that drops = {len(now.drop_seeds)} would leave "
                        f"out. Set drops to {drop + 1} or more, or choose another --out."
                    )
        return True

    def is_empty(self) -> bool:
        return not any(self._drops.glob("case*-drop*[0-9]"))

    def has(self, drop: DropId) -> bool:
        return (self._drops / drop.name).is_dir()

    def write_drop(self, drop: DropId, tables: Mapping[str, pd.DataFrame]) -> None:
        """Store a drop's tables under a temporary name, which changes once all are on disk."""
        with replacing(self._drops / drop.name) as draft:
            draft.mkdir()
            for name, table in tables.items():
                (draft / f"{name}.parquet").write_bytes(table.to_parquet(index=False))
        self.failure_path(drop).unlink(missing_ok=True)

    def table_names(self, drop: DropId) -> list[str]:
        return sorted(path.stem for path in (self._drops / drop.name).glob("[!.]*.parquet"))

    def read_table(self, drop: DropId, name: str) -> pd.DataFrame:
        path = self._drops / drop.name / f"{name}.parquet"
        try:
            return pd.read_parquet(path)
        except (OSError, ValueError):
            raise InputError(
                f"{path} is missing or damaged. Delete the folder {drop.name} and run the "
                "scenario again to redo that drop."
            ) from None

    def failure_path(self, drop: DropId) -> Path:
        return self._drops / f"{drop.name}.failed.txt"

    def write_failure(self, drop: DropId, reason: str, details: str) -> None:
        write_atomically(
            self.failure_path(drop), f"{reason}\n\n{details}".encode(errors="backslashreplace")
        )

    def read_failure(self, drop: DropId) -> str | None:
        """Why the last attempt at a drop failed, in one line."""
        path = self.failure_path(drop)
        if not path.exists():
            return None
        return path.read_text(encoding="utf-8", errors="replace").partition("\n")[0]


def write_json(path: Path, content: Any) -> None:
    text = json.dumps(content, indent=2, allow_nan=False)
    write_atomically(path, f"{text}\n".encode())
