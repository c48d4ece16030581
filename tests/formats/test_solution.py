import re
import subprocess
import sys
from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scacopf.errors import InputError
from scacopf.formats.case import load_case
from scacopf.formats.solution import (
    BlockFormatter,
    as_written,
    format_solution1,
    read_solution1,
    read_solution2,
)
from scacopf.grid import Outage, State

OUTAGES = (Outage("first"), Outage("Süd 2"))


@pytest.fixture(scope="module")
def grid(data):
    return load_case(data / "ieee14").grid


@pytest.fixture(scope="module")
def state(grid):
    return random_state(grid, seed=0, scale=1.0)


@pytest.fixture(scope="module")
def text(grid, state):
    """A solution2.txt. Its first block has the label on line 3, and bus 1 on line 6."""
    return b"".join(BlockFormatter(grid).format(outage.label, state) for outage in OUTAGES).decode()


def random_state(grid, seed, scale):
    random = np.random.default_rng(seed)
    v, theta, b = scale * random.uniform(-1, 1, (3, len(grid.buses)))
    p, q = scale * random.uniform(-1, 1, (2, len(grid.units)))
    v[:3], theta[:3], b[:3] = (0.0, -1e-20, 1.0), (-0.0, 1e-13, np.pi), (0.1, -10.0, 99.99999999999999)
    return State(v, theta, b, p, q, scale * random.uniform(-1, 1))


def bits(state):
    return np.hstack([part for part in astuple(state) if part is not None]).tobytes()


@settings(deadline=None, max_examples=60)
@given(seed=st.integers(0, 2**32), exponent=st.integers(-14, 12))
def test_both_files_give_back_exactly_the_state_as_written(grid, tmp_path_factory, seed, exponent):
    state = random_state(grid, seed, 10.0**exponent)
    path = tmp_path_factory.getbasetemp() / "round-trip.txt"
    written = as_written(grid, state)
    assert bits(as_written(grid, written)) == bits(written)

    block = BlockFormatter(grid).format("first", state)
    assert not re.search(rb"\d[eE]|\n\n", block)
    path.write_bytes(block)
    [(_, response)] = read_solution2(path, grid, OUTAGES[:1])
    assert bits(response) == bits(written)

    assert format_solution1(grid, state) in block
    path.write_bytes(format_solution1(grid, state))
    assert bits(read_solution1(path, grid)) == bits(replace(written, delta=0.0))


def test_numbers_are_written_in_the_units_and_digits_of_the_format(grid, state):
    third = np.full(len(grid.buses), 1 / 3)
    output = np.full(len(grid.units), 0.5)
    state = State(third, -np.pi * third / 7, third, output, -output / 3, 1e7 / 3)
    lines = BlockFormatter(grid).format("first", state).decode().splitlines()
    assert lines[5] == "1, 0.3333333333333, -8.57142857143, 33.333333333"
    assert lines[7 + len(grid.buses)].endswith(", '1', 50, -16.666666667")
    assert lines[-1] == "333333333.333333"


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e14])
def test_a_value_that_the_format_cannot_hold_is_not_written(grid, state, value):
    with pytest.raises(ValueError, match="cannot hold"):
        BlockFormatter(grid).format("first", replace(state, delta=value))


def reverse_rows(text):
    """Reverses the bus and generator lines of the first block only."""
    return re.sub(r"(?m)(^\d+,.*\n)+", lambda rows: "".join(rows[0].splitlines(True)[::-1]), text, count=2)


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("latin-1"),
        lambda text: text.rstrip().encode(),
        lambda text: ("\n" + text.replace("\n--", "\n  \n\n--") + "\n\n").encode(),
        lambda text: text.replace(", ", " ,\t").replace("'1'", '"1 "').replace("--", "-- ").encode(),
        lambda text: text.replace("'1'", "1").replace("first", "'first '").encode(),
        lambda text: reverse_rows(text).encode(),
    ],
    ids=["crlf", "bom", "utf-16", "latin-1", "no-newline", "blank-lines", "blanks", "quotes", "order"],
)
def test_other_solvers_habits_change_nothing(grid, state, text, tmp_path, encode):
    (tmp_path / "solution2.txt").write_bytes(encode(text))
    blocks = read_solution2(tmp_path / "solution2.txt", grid, OUTAGES[::-1])
    expected = bits(as_written(grid, state))
    assert [(position, bits(response)) for position, response in blocks] == [(1, expected), (0, expected)]


@pytest.mark.parametrize("chunk", [1, 20, 333])
def test_sections_may_straddle_chunks(grid, text, tmp_path, monkeypatch, chunk):
    monkeypatch.setattr("scacopf.formats.solution.sections.CHUNK_CHARACTERS", chunk)
    (tmp_path / "solution2.txt").write_bytes(f"{text.rstrip()}x\n".encode())
    with pytest.raises(InputError, match=f":{len(text.splitlines())}: Delta is"):
        list(read_solution2(tmp_path / "solution2.txt", grid, OUTAGES))


@pytest.mark.parametrize(
    ("pattern", "replacement", "message"),
    [
        (r"\n2, .*", "", ":4: This section has no line for bus 2"),
        (r"\n2, ", "\n1, ", ":7: Line 6 already gives bus 1"),
        (r"\n2, ", "\n99, ", ":7: The case has no bus 99"),
        (r"\n2, ", "\n2.5, ", ":7: The case has no bus 2.5"),
        (r"\n2, [^,]*", "\n2, NaN", ":7: Field v is 'NaN'"),
        (r"\n2, [^,]*", "\n2, 1e200", ":7: Field v is '1e200'"),
        (r"\n2, [^,]*", "\n2, 1_0", ":7: Field v is '1_0'"),
        (r"\n2, [^,]*", "\n2, ", ":7: Field v is ''"),
        (r"\n2, [^,]*", "\n2, 1,02", ":7: A bus line needs 4 fields, and this one has 5"),
        (r"'1'", "'7'", ":22: The case has no generator '7' at bus"),
        (r"(?<=delta\(MW\)\n).*", "inf", "Delta is 'inf'"),
        (r"first", "third", ":3: The case has no outage 'third'"),
        (r"Süd 2", "first", "Outage 'first' already has a block, at line 3"),
        (r"(?s)--generator.*?(?=--)", "", ":20: Found '--delta section' in place of the generator section"),
        (r"(?s)--contingency\nlabel\nSüd.*", "", "There is no block for outage 'Süd 2'"),
        (r"(?s)--generator.*", "", ":19: The file ends before the generator section"),
        (r"(?s)\n2, .*", "\n2, 1.0", ":7: A bus line needs 4 fields"),
        (r"(?s)(?<=delta\(MW\)\n).*", "", "This section has 0 lines below its header"),
        (r"--", "", ":1: The file does not start with a section title"),
    ],
)
def test_faults_are_named_with_file_line_and_remedy(grid, text, tmp_path, pattern, replacement, message):
    path = tmp_path / "solution2.txt"
    path.write_bytes(re.sub(pattern, replacement, text, count=1).encode())
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        list(read_solution2(path, grid, OUTAGES))
    assert all(fault.file == str(path) and fault.remedy for fault in caught.value.faults)


def test_solution1_must_be_there_and_hold_one_state(grid, state, text, tmp_path):
    path = tmp_path / "solution1.txt"
    with pytest.raises(InputError, match="cannot be read"):
        read_solution1(path, grid)
    for content, message in [
        (b"", "is empty"),
        (text.encode(), "in place of the bus section"),
        (format_solution1(grid, state) * 2, "after the last section"),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_solution1(path, grid)


def test_reading_and_solution1_do_without_numba(data, tmp_path):
    program = (
        "import pathlib, sys; from scacopf.formats import solution, case\n"
        "case = case.load_case(sys.argv[1])\n"
        "pathlib.Path('file').write_bytes(solution.format_solution1(case.grid, case.start))\n"
        "solution.read_solution1('file', case.grid); print('numba' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", program, data / "ieee14"], cwd=tmp_path) == b"False\n"
    )
