import dataclasses

import numpy as np
import pytest

from scacopf.errors import InputError
from scacopf.formats.case import load_case

RAW = """\
0,100.0,33,0,1,60.0
Three buses
for the tests of the readers
1,'NORTH',230.0,3,1,1,1,1.02,0.0,1.05,0.95,1.1,0.9
2,'SOUTH',230.0,2,2,1,1,1.01,-3.0,1.05,0.95,1.1,0.9
7,'TOWN',115.0,1,2,1,1,0.99,-6.0,1.05,0.95,1.1,0.9
0 / end of bus
7,'1',1,2,1,80.0,20.0,0,0,0,0,1,1,0
7,'B',1,2,1,10.0,5.0,0,0,0,0,1,1,0
0 / end of load
7,'1',1,2.0,15.0
0 / end of fixed shunt
1,'1',60.0,10.0,50.0,-40.0,1.02,0,100,0,1,0,0,1,1,100,200.0,10.0
2,'G',35.0,5.0,30.0,-20.0,1.01,0,100,0,1,0,0,1,1,100,100.0,0.0
0 / end of generator
1,2,'1',0.01,0.1,0.02,100.0,110.0,120.0,0,0,0,0,1
1,2,'B',0.02,0.2,0.04,50.0,55.0,60.0,0,0,0,0,1
0 / end of branch
2,7,0,'1',1,1,1,0.001,-0.002,2,'STEP DOWN',1
0.005,0.08,100.0
1.05,0.0,3.0,150.0,160.0,170.0
1.0,0.0
0 / end of transformer
0 / end of area
0 / end of two-terminal
0 / end of VSC
0 / end of correction
0 / end of multi-terminal
0 / end of multi-section
0 / end of zone
0 / end of transfer
0 / end of owner
0 / end of FACTS
7,2,0,1,1.05,0.95,0,100,'',4.0,2,10.0,1,-5.0,0,0.0,1,99.0
0 / end of switched shunt
Q
"""
ROP = """\
0 / end of modification code
0 / end of voltage constraint
0 / end of adjustable shunt
0 / end of bus load
0 / end of load table
2,'G',1.0,2
1,'1',1.0,1
0 / end of dispatch
1,999,0,1.0,2,1,5
2,999,0,1.0,1,1,5
0 / end of dispatch table
0 / end of reserve
0 / end of capability
0 / end of reactance
5,LINEAR 5,3
0,0
100.0,1000.0
200.0,2500.0
0 / end of piecewise-linear
0 / end of piecewise-quadratic
5,'QUADRATIC 5',150.0,20.0,0.1,0,0
0 / end of polynomial
Q
"""
INL = """\
1,1,4.0,200,10,5.0,0
2,G,4.0,100,0,3.0,0
0
"""
CON = """\
CONTINGENCY LINE
OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1
END
CONTINGENCY UNIT
REMOVE UNIT G FROM BUS 2
END
END
"""


class CaseFolder:
    """A case of three buses, to be edited. Files are named by their suffix."""

    def __init__(self, folder):
        self.folder = folder
        self.texts = {"raw": RAW, "rop": ROP, "inl": INL, "con": CON}

    def edit(self, suffix, old, new):
        assert old in self.texts[suffix]
        self.texts[suffix] = self.texts[suffix].replace(old, new, 1)
        return self

    def add(self, section, *lines):
        """Add records at the end of a section of the .raw."""
        end = f"0 / end of {section}\n"
        return self.edit("raw", end, "\n".join([*lines, end]))

    def write(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        for suffix, text in self.texts.items():
            (self.folder / f"case.{suffix}").write_bytes(text if isinstance(text, bytes) else text.encode())
        return self.folder

    def load(self, rules=None):
        return load_case(self.write(), rules=rules)

    def refusal(self, rules=None):
        with pytest.raises(InputError) as caught:
            self.load(rules)
        return caught.value


@pytest.fixture
def small(tmp_path):
    return CaseFolder(tmp_path / "network" / "scenario")


@pytest.fixture(scope="session")
def clean(tmp_path_factory):
    """What `small` gives before any edit."""
    return CaseFolder(tmp_path_factory.mktemp("clean") / "case").load()


@pytest.fixture(scope="session")
def assert_same():
    """Compares two cases, or parts of them, apart from their source and warnings."""

    def compare(actual, expected, name="case", tolerance=1e-12):
        if dataclasses.is_dataclass(expected):
            for field in dataclasses.fields(expected):
                if field.name not in ("source", "warnings"):
                    compare(getattr(actual, field.name), getattr(expected, field.name), field.name, tolerance)
        elif isinstance(expected, tuple):
            assert len(actual) == len(expected), name
            for pair in zip(actual, expected, strict=True):
                compare(*pair, name, tolerance)
        elif isinstance(expected, np.ndarray | float):
            np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, err_msg=name)
        else:
            assert actual == expected, name

    return compare
