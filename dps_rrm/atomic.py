"""Writing a file or a folder completely or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path at which to make a file, or a folder of files, that then replaces ``path``.

    A reader finds the old content or the new, never a part. After an error the old content stays.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=path.parent, prefix=".partial-") as staging:
        draft = Path(staging, path.name)
        yield draft
        for part in draft.iterdir() if draft.is_dir() else [draft]:
            with part.open("r+b") as file:
                os.fsync(file.fileno())
        draft.replace(path)


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file by ``content``, completely or not at all."""
    with replacing(path) as draft:
        draft.write_bytes(content)
