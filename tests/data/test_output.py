import csv
import os

import pandas as pd
import pytest

from pystmomo.data.output import atomic_file, atomic_folder, write_csv


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text() if path.is_file() else None
        for path in folder.rglob("*")
    }


def fail_while_writing(manager, name=""):
    with manager as path:
        (path / name).write_text("half")
        raise KeyboardInterrupt


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail_while_writing(atomic_file(tmp_path / "a.csv"))
    assert contents(tmp_path) == {"a.csv": "old"}


def test_permissions_are_ordinary_or_kept_and_links_are_followed(tmp_path):
    plain, private, link = tmp_path / "plain", tmp_path / "private", tmp_path / "link"
    plain.touch()
    private.touch(0o600)
    link.symlink_to(private)
    for path in tmp_path / "new", link:
        with atomic_file(path) as temporary:
            temporary.write_text("new")
    assert (tmp_path / "new").stat().st_mode == plain.stat().st_mode
    assert private.stat().st_mode & 0o777 == 0o600
    assert link.is_symlink() and private.read_text() == "new"


def test_errors_name_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent/a.csv"):
        write_csv(pd.DataFrame(), tmp_path / "absent" / "a.csv")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="Not an ordinary file"):
        write_csv(pd.DataFrame(), tmp_path / "pipe")


def test_a_folder_is_merged_without_touching_other_files(tmp_path):
    for name in "mine", "a":
        (tmp_path / name).write_text("old")
    with atomic_folder(tmp_path) as staging:
        (staging / "a").write_text("new")
        (staging / "sub").mkdir()
        (staging / "sub" / "b").write_text("new")
        assert (tmp_path / "a").read_text() == "old"
    assert contents(tmp_path) == {"mine": "old", "a": "new", "sub": None, "sub/b": "new"}


def test_a_failed_folder_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        fail_while_writing(atomic_folder(tmp_path / "x" / "y"), "a")
    assert contents(tmp_path) == {}


def test_a_merge_that_fails_halfway_is_undone(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "c").mkdir()

    def publish():
        with atomic_folder(tmp_path) as staging:
            for name in "abc":
                (staging / name).write_text("new")

    with pytest.raises(IsADirectoryError):
        publish()
    assert contents(tmp_path) == {"a": "old", "c": None}


def test_formulas_become_text_and_numbers_stay(tmp_path):
    names = ["=1+1", "+A1", "-A1", "@A1", " =A1", "a;=A1", "a\r=A1", "-3.5", "Île, a-b"]
    index = pd.MultiIndex.from_product([["=i"], range(9)], names=["=n", None])
    frame = pd.DataFrame({"=c": names, "x": -1 / 3, "k": pd.Categorical(["=k"] * 9)}, index)
    write_csv(frame, tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=n", "", "'=c", "x", "k"]
    assert rows[0] == ["'=i", "0", "'=1+1", repr(-1 / 3), "'=k"]
    safe = ["'+A1", "'-A1", "'@A1", "' =A1", "a;'=A1", "a\n'=A1", "-3.5", "Île, a-b"]
    assert [row[2] for row in rows[1:]] == safe
    assert frame["=c"].tolist() == names
