"""The user's own names of buses, units and branches, on their way in and out."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from scipy.io import loadmat, savemat

from scacopf.formats.case import load_case
from scacopf.formats.fitting import fit_to_competition
from scacopf.formats.matpower.writer import write_matpower
from scacopf.formats.pandapower.builder import build_net
from scacopf.formats.psse.writer import write_case

MATPOWER = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 30 10 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 20 5 40 -40 1 100 1 100 0; 2 10 5 40 -40 1 100 1 50 0];
mpc.branch = [
 1 2 0 0.1 0 0 0 0 0.98 0 1;
 1 9 0 0.2 0 0 0 0 0 0 0;
 1 2 0 0.3 0 0 0 0 0 0 1;
];
"""
NAMES = "mpc.gen_name = {'Dam', ''};\nmpc.branch_name = {'The \"old\" one''s'; 'to nowhere'; 'Coast'};"


def matpower(folder, names=NAMES):
    (folder / "in.m").write_text(MATPOWER + names)
    return load_case(folder / "in.m", "none")


def test_every_winding_has_the_name_of_its_transformer(small):
    small.add("transformer", "1,2,7,'T',1,1,1,0,0,2,' TIE ',1", "0,0.3,90,0,0.5,90,0,0.4,90", *["1,0"] * 3)
    grid = small.load().grid
    assert grid.branches.name == ("", "", "STEP DOWN", "TIE", "TIE", "TIE")
    assert grid.units.name == ()


def test_blank_names_are_none_at_all(small):
    assert small.edit("raw", "STEP DOWN", "    ").load().grid.branches.name == ()


def test_lines_and_switching_devices_have_names_from_revision_34(tmp_path):
    ratings = ",0" * 12
    (tmp_path / "case.raw").write_text(
        f"0,100,34\n\n\n1,'A',230,3\n2,'B',230,1\n0\n0\n0\n0\n1,2,'1',0,0.1,0,'COAST'{ratings},0,0,0,0,1\n0\n"
        f"1,2,'@1',0.001{ratings},1,1,1,2,'BREAKER'\n0\nQ\n"
    )
    assert load_case(tmp_path, "none").grid.branches.name == ("COAST", "BREAKER")


def test_a_branch_that_is_left_out_takes_its_name_with_it(tmp_path):
    grid = matpower(tmp_path).grid
    assert grid.units.name == ("Dam", "")
    assert dict(zip(grid.branches.x, grid.branches.name, strict=True)) == {
        0.1: 'The "old" one\'s',
        0.3: "Coast",
    }


def test_the_first_of_several_columns_is_the_name(tmp_path):
    case = matpower(tmp_path, "mpc.gen_name = {\n'101_CT' 'CT' 'Oil';\n'102_PV' 'PV' 'Solar';\n};")
    assert case.grid.units.name == ("101_CT", "102_PV")
    write_matpower(case, case.start, tmp_path / "out.mat")
    fields = loadmat(tmp_path / "out.mat", simplify_cells=True)["mpc"]
    savemat(tmp_path / "out.mat", fields | {"gen_name": np.array([["a", "CT"], ["b", "PV"]], dtype=object)})
    assert load_case(tmp_path / "out.mat", "none").grid.units.name == ("a", "b")


def test_too_few_names_are_not_used(tmp_path):
    case = matpower(tmp_path, "mpc.branch_name = {'a'; 'b'};")
    assert case.grid.branches.name == ()
    assert any("branch_name does not hold one name per branch" in warning for warning in case.warnings)


@pytest.mark.parametrize("file", ["out.m", "out.mat"])
def test_matpower_files_keep_the_names(tmp_path, file):
    case = matpower(tmp_path)
    write_matpower(case, case.start, tmp_path / file)
    back = load_case(tmp_path / file, "none").grid
    assert (back.units.name, back.branches.name) == (("Dam", ""), ('The "old" one\'s', "Coast"))


def test_a_raw_file_keeps_the_names_of_transformers_though_it_puts_them_last(tmp_path):
    case = matpower(tmp_path)
    branches = replace(case.grid.branches, name=('A "b",\n\0/ c', "Coast"))
    fitted, notes = fit_to_competition(replace(case, grid=replace(case.grid, branches=branches)))
    write_case(fitted, tmp_path / "out")
    back = load_case(tmp_path / "out").grid.branches
    assert dict(zip(back.x, back.name, strict=True)) == {0.3: "", 0.1: "A 'b', / c"}
    assert any("names of units and lines are left out" in note for note in notes)


def test_a_new_net_keeps_the_names(tmp_path):
    """The second unit stands on a load bus, so it holds no voltage."""
    case = matpower(tmp_path)
    net, _ = build_net(case.grid, case.start)
    assert [*net.gen.name, *net.sgen.name, *net.line.name, *net.trafo.name] == [
        "Dam",
        "1",
        "Coast",
        'The "old" one\'s',
    ]


@pytest.mark.slow
def test_the_names_of_a_net_follow_their_elements():
    net = networks.example_multivoltage()
    net.line.loc[0, "in_service"] = False
    net.line.loc[[1, 2, 3], "name"] = [None, np.nan, 17]
    net.bus.loc[[0, 16], "name"] = np.nan
    net.sgen["controllable"] = net.sgen.index == 2
    pp.create_dcline(net, 32, 33, 1, 0, 0, 1.03, 1.03, name="Link")
    grid = load_case(net, "none").grid
    units = dict(zip(grid.units.id, grid.units.name, strict=True))
    branches = dict(zip(grid.branches.circuit, grid.branches.name, strict=True))
    assert [units[key] for key in ("E0", "G0", "S2", "X1")] == [
        *(net.ext_grid.name[0], net.gen.name[0], net.sgen.name[2], net.xward.name[1])
    ]
    assert grid.units.name.count("Link") == 2
    assert "L0" not in branches
    assert [branches[key] for key in ("L1", "L2", "L3", "L4", "T1", "W0", "Z0")] == [
        *("", "", "17", net.line.name[4], net.trafo.name[1], net.trafo3w.name[0], net.impedance.name[0])
    ]
    buses = dict(zip(grid.buses.number.tolist(), grid.buses.name, strict=True))
    assert (buses[0], buses[16], buses[33]) == ("", "", net.bus.name[33])
