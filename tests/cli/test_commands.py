"""The subcommands that solve nothing, and what all have in common."""

import json
import os
import shutil
import subprocess
import sys

import pytest

import scacopf


def test_help_lists_the_commands(command):
    process = command("--help")
    assert process.returncode == 0
    assert {"solve", "assess", "evaluate", "info", "example"} <= set(process.stdout.split())


def test_version(command):
    assert command("--version").stdout == f"scacopf {scacopf.__version__}\n"


def test_help_loads_no_numerical_library():
    program = "import sys, scacopf.cli; scacopf.cli.main(['solve', '--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "--no-solution2" in words
    assert not {"numpy", "mpi4py", "tqdm"} & set(words)


def test_every_exported_name_exists():
    for name in set(scacopf.__all__) - {"__version__"}:
        assert getattr(scacopf, name).__name__ == name
    assert not hasattr(scacopf, "missing")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "COMMAND"),
        (["solve", "case"], "--out"),
        (["assess", "case", "--out", "run", "--dispatch"], "--dispatch"),
        (["solve", "case", "--out", "run", "--workers", "0"], "workers is 0"),
        (["solve", "case", "--out", "run", "--time-limit", "nan"], "time_limit is nan"),
        (["solve", "case", "--out", "run", "--mu", "-1"], "mu is -1"),
        (["solve", "case", "--out", "run", "--tolerance", "0"], "tolerance is 0"),
        (["solve", "nowhere", "--out", "run"], "nowhere"),
    ],
)
def test_bad_arguments(command, tmp_path, arguments, message):
    process = command(*arguments, cwd=tmp_path)
    assert (process.returncode, process.stdout) == (2, "")
    assert message in process.stderr
    assert not list(tmp_path.iterdir())


def test_info(command, data):
    process = command("info", data / "ieee14", "--json")
    assert process.returncode == 0
    expected = {"buses": 14, "generators": 5, "branches": 20, "contingencies": 6, "load_mw": 259}
    assert json.loads(process.stdout).items() >= (expected | {"warnings": []}).items()


def test_warnings_go_to_standard_error(command, data, tmp_path):
    case = shutil.copytree(data / "ieee14", tmp_path / "case", ignore=shutil.ignore_patterns("*.inl"))
    process = command("info", case)
    assert process.returncode == 0
    assert process.stdout.split()[:2] == ["buses", "14"]
    assert process.stderr.startswith("warning: ") and ".inl" in process.stderr


def test_bad_input_names_file_and_line(command, data, tmp_path):
    outages = tmp_path / "wrong.con"
    outages.write_text("CONTINGENCY A\nREMOVE UNIT 1 FROM BUS 999\nEND\nEND\n")
    process = command("info", data / "ieee14", "--contingencies", outages)
    assert process.returncode == 2
    assert f"{outages}:2: " in process.stderr


def test_a_closed_pipe_is_quiet(command, data):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        process = command("info", data / "ieee14", stdout=pipe)
    assert (process.returncode, process.stderr) == (0, "")


def test_example_writes_a_case_with_its_credit(command, tmp_path):
    assert command("example", tmp_path / "new" / "case").returncode == 0
    assert len(scacopf.load_case(tmp_path / "new" / "case").grid.buses) == 118
    assert "CC BY 4.0" in (tmp_path / "new" / "case" / "README.md").read_text()


def test_example_overwrites_nothing(command, tmp_path):
    (tmp_path / "case.rop").write_text("mine")
    process = command("example", tmp_path)
    assert process.returncode == 2 and "case.rop" in process.stderr
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"case.rop": "mine"}


def test_a_folder_that_cannot_be_made_is_a_failure(command, tmp_path):
    (tmp_path / "file").touch()
    process = command("example", tmp_path / "file" / "case")
    assert process.returncode == 1 and "cannot be written" in process.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("flag", "hint"), [("--contingencies=N-1", "n-1"), ("--load-range=95:105", "0.95")])
def test_a_likely_slip_gets_a_hint(command, data, tmp_path, flag, hint):
    process = command("solve", data / "ieee14", flag, "--out", tmp_path / "run")
    assert process.returncode == 2 and hint in process.stderr and not (tmp_path / "run").exists()


def test_only_rank_0_runs_a_command_that_solves_nothing(mpiexec, tmp_path):
    process = mpiexec(2, "-m", "scacopf", "example", tmp_path)
    assert process.returncode == 0, process.stderr
    assert process.stdout.count("Wrote") == 1


@pytest.mark.slow
def test_all_ranks_learn_of_bad_input_and_one_reports_it(mpiexec, tmp_path):
    program = "import os, scacopf.cli; os.write(1, b'%d ' % scacopf.cli.main())"
    process = mpiexec(2, "-c", program, "solve", "nowhere", "--out", "run", cwd=tmp_path)
    assert process.stdout.split() == ["2", "2"]
    assert process.stderr.count("error: ") == 1 and "Traceback" not in process.stderr


def test_a_full_disk_for_the_output_is_an_error_without_a_traceback(data):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "scacopf", "info", data / "ieee14"]
        process = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert process.returncode == 1 and "No space left" in process.stderr and "Traceback" not in process.stderr
