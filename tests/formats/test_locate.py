"""Finding the files of a case."""

import shutil

import pytest

from scacopf.errors import InputError
from scacopf.formats.case import load_case


@pytest.mark.parametrize("name", ["", "case.raw", "case.rop", "case.inl", "case.con"])
def test_the_folder_or_any_file_names_the_case(small, clean, assert_same, name):
    assert_same(load_case(str(small.write() / name)), clean)


def test_stems_and_letter_case_are_free(small, clean, assert_same):
    folder = small.write()
    for suffix, name in {"raw": "CASE.RAW", "rop": "costs.Rop", "inl": "a.b.inl", "con": "n-1.CON"}.items():
        (folder / f"case.{suffix}").rename(folder / name)
    (folder / "._CASE.RAW").write_bytes(b"\0\5")
    assert_same(load_case(folder), clean)


def test_costs_and_participation_are_found_in_the_parent_folder(small, clean, assert_same, monkeypatch):
    folder = small.write()
    for name in ("case.rop", "case.inl"):
        shutil.move(folder / name, folder.parent)
    monkeypatch.chdir(folder)
    assert_same(load_case("."), clean)


def test_two_candidates_are_both_named(small, clean, assert_same):
    folder = small.write()
    shutil.copy(folder / "case.raw", folder / "winter.raw")
    with pytest.raises(InputError, match="case.raw and winter.raw"):
        load_case(folder)
    assert_same(load_case(folder / "case.raw"), clean)


def test_the_files_of_another_case_are_not_borrowed(small):
    folder = small.write()
    shutil.copy(folder / "case.raw", folder / "winter.raw")
    case = load_case(folder / "winter.raw")
    assert case.grid.costs is None
    assert case.outages == load_case(folder / "winter.raw", "n-1").outages


def test_missing_companions_are_noted(small):
    small.texts = {"raw": small.texts["raw"]}
    case = small.load()
    assert case.grid.costs is None
    assert case.outages == load_case(small.folder, "n-1").outages != ()
    assert case.grid.units.participation.tolist() == [2.0, 1.0]
    subjects = ("no .rop", "no .inl", "no outage list", "splits the grid")
    for warning, subject in zip(case.warnings, subjects, strict=True):
        assert subject in warning


def test_a_given_list_replaces_the_cases_own(small, tmp_path):
    small.texts["con"] = "not read"
    (tmp_path / "list.txt").write_text("CONTINGENCY A\nREMOVE UNIT 1 FROM BUS 1\nEND\n")
    assert [outage.label for outage in load_case(small.write(), tmp_path / "list.txt").outages] == ["A"]


def test_wrong_paths_are_refused(small):
    folder = small.write()
    (folder / "case.txt").write_text("mpc.version = '2';")
    for arguments, cause in [
        ((folder / "absent",), "no such file"),
        ((folder / "case.txt",), "not one of the files"),
        ((folder.parent,), "no .raw"),
        ((folder, folder / "absent.con"), "cannot be read"),
        ((folder, folder), "cannot be read"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_case(*arguments)
