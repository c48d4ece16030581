"""Writing MATPOWER cases, and reading them back."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from scacopf.errors import InputError
from scacopf.formats.case import load_case
from scacopf.formats.matpower.writer import write_matpower
from scacopf.grid import Costs
from scacopf.physics.score import demand, unit_costs
from scacopf.physics.situation import Situation


def random_case(path, seed):
    random = np.random.default_rng(seed)
    draw, pick = random.uniform, random.choice
    numbers = pick(np.arange(1, 10**5), random.integers(2, 9), replace=False)
    bus = [[n, 2, *draw(-50, 50, 4), 1, draw(0.9, 1.1), draw(-9, 9), 230, 1, 1.1, 0.9] for n in numbers]
    gen = [
        [pick(numbers), *draw(0, 9, 3), -5, 0, 100, pick([0, 1, 1]), draw(50, 90), draw(0, 9), *[0] * 7]
        + [pick([0, 5]), pick([0, 7]), 0, seed % 2 * draw()]
        for _ in range(4)
    ]
    branch = [
        [*pick(numbers, 2, replace=False), *draw(0.01, 0.2, 3), *pick([0, 80, np.inf], 3), pick([0, 1, 0.96])]
        + [pick([0, 4]), pick([0, 1, 1]), pick([0, -20, -360]), pick([0, 25, 360])]
        for _ in range(9)
    ]
    gencost = [[pick([1, 2]), 0, 0, pick([2, 3]), *np.sort(draw(0, 90, 6))] for _ in gen]
    names = np.array([pick(["", "a'b", "50% [é]...", "x;y"]).item() for _ in bus], dtype=object)
    fields = {"baseMVA": draw(1, 200), "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    savemat(path, {"mpc": fields | {"bus_name": names}})
    return load_case(path, "none")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_written_case_reads_back_the_same(tmp_path, assert_same, suffix):
    for seed in range(25):
        case = random_case(tmp_path / "random.mat", seed)
        notes = write_matpower(case, case.start, tmp_path / f"9 out{suffix}")
        assert_same(load_case(tmp_path / f"9 out{suffix}", "none"), case)
        assert all("Islands" in note for note in notes)


def test_a_competition_case_keeps_its_balances_and_costs(clean, tmp_path):
    grid = clean.grid
    shunts = np.full(len(grid.branches), 0.01 - 0.03j)
    branches = replace(grid.branches, shunt_from=shunts, shunt_to=2 * shunts)
    buses = replace(grid.buses, b_max=grid.buses.b_max + 1, number=grid.buses.number - 1)
    case = replace(clean, grid=replace(grid, branches=branches, buses=buses))
    state = replace(case.start, b=case.start.b + 0.1)
    notes = " ".join(write_matpower(case, state, tmp_path / "out.m"))
    for subject in ("outage list", "switched shunts", "line-end", "current", "hard", "raised by 1"):
        assert subject in notes

    def demands(grid, state):
        intact = Situation.intact(grid)
        return demand(intact, state.v, state.b, intact.flows(state.v, state.theta))

    back = load_case(tmp_path / "out.m", "none")
    assert demands(back.grid, back.start) == pytest.approx(demands(case.grid, state))
    assert unit_costs(back.grid, back.start.p) == pytest.approx(unit_costs(grid, state.p))


def test_pandapower_finds_the_written_flows(tmp_path):
    from pandapower.pypower.makeYbus import branch_vectors

    case = random_case(tmp_path / "random.mat", 1)
    write_matpower(case, case.start, tmp_path / "out.mat")
    written = loadmat(tmp_path / "out.mat", simplify_cells=True)["mpc"]
    branch = written["branch"]
    y_tt, y_ff, y_ft, y_tf = branch_vectors(np.pad(branch[:, :13], ((0, 0), (0, 20))), len(branch))
    voltage = {row[0]: row[7] * np.exp(1j * np.radians(row[8])) for row in written["bus"]}
    v_from, v_to = (np.array([voltage[bus] for bus in branch[:, end]]) for end in (0, 1))
    flows = [v_from * np.conj(y_ff * v_from + y_ft * v_to), v_to * np.conj(y_tf * v_from + y_tt * v_to)]
    actual = (branch[:, [13, 15]] + 1j * branch[:, [14, 16]]).T
    np.testing.assert_allclose(actual, np.array(flows) * written["baseMVA"], atol=1e-9)


def test_a_curve_on_a_table_is_sampled(clean, tmp_path):
    costs = Costs(np.array([[1.0, 2, 30], [1, 2, 0]]), (np.array([[0.0, 0], [2, 500]]),) * 2)
    case = replace(clean, grid=replace(clean.grid, costs=costs))
    assert "Units with one: 1." in " ".join(write_matpower(case, case.start, tmp_path / "out.m"))
    p = np.array([0.77, 0.33])
    back = load_case(tmp_path / "out.m", "none")
    assert unit_costs(back.grid, p) == pytest.approx(unit_costs(case.grid, p), rel=1e-3)


def test_a_sample_on_a_corner_is_written_once(clean, tmp_path):
    units = clean.grid.units
    tables = tuple(np.array([[np.nextafter(least, 9), 1], [3, 500]]) for least in units.p_min)
    case = replace(clean, grid=replace(clean.grid, costs=Costs(np.array([[0.0, 0, 30]] * 2), tables)))
    write_matpower(case, case.start, tmp_path / "out.m")
    for table in load_case(tmp_path / "out.m", "none").grid.costs.tables:
        assert np.diff(table[:, 0]).min() > 0.01


def test_names_stay_text(clean, tmp_path):
    names = ("x'};\ndisp(1)\r%",) * len(clean.grid.buses)
    case = replace(clean, grid=replace(clean.grid, buses=replace(clean.grid.buses, name=names)))
    write_matpower(case, case.start, tmp_path / "out.m")
    assert load_case(tmp_path / "out.m", "none").grid.buses.name[0] == "x'}; disp(1) %"


def test_another_suffix_is_refused(clean, tmp_path):
    with pytest.raises(InputError, match=r"\.m or \.mat"):
        write_matpower(clean, clean.start, tmp_path / "out.txt")


@pytest.mark.slow
def test_a_mutated_mat_file_gives_a_case_or_an_input_error(tmp_path):
    path = tmp_path / "random.mat"
    random_case(path, 0)
    original, random, refused = path.read_bytes(), np.random.default_rng(5), 0
    for _ in range(500):
        content = bytearray(original)
        for place in random.integers(len(content), size=3):
            content[place] = random.choice([0, 1, 8, 14, 127, 255])
        path.write_bytes(content)
        try:
            load_case(path, "none")
        except InputError:
            refused += 1
    assert 0 < refused < 500
