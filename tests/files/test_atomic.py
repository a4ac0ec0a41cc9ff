"""Files and folders are written completely or not at all."""

import pytest

from dps_rrm.atomic import replacing, write_atomically


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def fail_halfway():
        with replacing(tmp_path / "a") as draft:
            draft.write_bytes(b"ne")
            raise OSError("full")

    write_atomically(tmp_path / "a", b"old")
    with pytest.raises(OSError, match="full"):
        fail_halfway()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


def test_a_folder_appears_only_with_all_its_files(tmp_path):
    folder = tmp_path / "new" / "drop"
    with replacing(folder) as draft:
        draft.mkdir()
        (draft / "a").write_bytes(b"1")
        assert not folder.exists()
    assert sorted(tmp_path.rglob("*")) == [folder.parent, folder, folder / "a"]
