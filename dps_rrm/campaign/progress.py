"""A campaign's progress on standard error: a bar on a terminal, a line for each drop in a log."""

from collections.abc import Sequence
from typing import Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from dps_rrm.campaign.task import Task
from dps_rrm.text import printable


class CampaignProgress:
    """Counts TTIs, so that a single long drop moves the bar too."""

    def __init__(
        self, tasks: Sequence[Task], stored: int, *, shown: bool, what: str = "drops"
    ) -> None:
        self._what = what
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
        self._live = self._console.is_terminal or self._console.is_jupyter
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            console=self._console,
            refresh_per_second=2,
            speed_estimate_period=3600,
            disable=not shown,
        )
        self._drops, self._drops_done, self._ttis_done = stored + len(tasks), stored, 0
        self._row = self._bar.add_task(self._count(), total=sum(map(_ttis, tasks)))

    def __enter__(self) -> Self:
        if self._drops_done:
            self._say(f"Resuming: {self._count()} are stored.")
        self._bar.start()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._bar.live.transient = error_type is not None
        self._bar.stop()

    def tti_done(self) -> None:
        self._bar.advance(self._row)

    def drop_done(self, task: Task, remark: str | None) -> None:
        self._drops_done += 1
        self._ttis_done += _ttis(task)
        self._bar.update(self._row, completed=self._ttis_done, description=self._count())
        if remark:
            self._say(f"{task.drop.name} {remark}")
        elif not self._live:
            self._say(f"{task.drop.name} stored ({self._count()})")

    def _count(self) -> str:
        return f"{self._drops_done} of {self._drops} {self._what}"

    def _say(self, line: str) -> None:
        self._console.print(printable(line), emoji=False, soft_wrap=True)


def _ttis(task: Task) -> int:
    return task.scenario.warmup_ttis + task.scenario.ttis
