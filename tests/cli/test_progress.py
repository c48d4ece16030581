"""The short table of progress, and the full one."""

import pytest

from scacopf.cli import main
from scacopf.cli.tables import ShortTable
from scacopf.run.progress import HistoryRow


@pytest.mark.slow
def test_the_table_is_short_unless_the_full_one_is_asked_for(data, tmp_path, capsys):
    def table(*flags):
        assert main(["solve", str(data / "ieee14"), f"--out={tmp_path}", "--workers=1", *flags]) == 0
        return capsys.readouterr().out.partition("\n\n")[0].splitlines()

    full, short = table("--verbose"), table("--overwrite")
    assert len(full) == len((tmp_path / "history.csv").read_text().splitlines()) > len(short)
    assert short[0].split() == ["seconds", "step", "outages", "cost", "+", "penalty"]
    assert "base case alone" in short[1] and "final result" in short[-1]
    assert short[-1].split()[-1] == full[-1].split()[3]


def test_a_long_search_has_few_rows_but_no_long_silence():
    table = ShortTable()
    rows = [HistoryRow(k, phase, 0.0, 1.0, 6) for k in range(100) for phase in ("sweep", "sqp")]
    assert sum(len(table.lines(row)) for row in rows) == 1 + 8
    assert "improved the dispatch" in table.lines(HistoryRow(101, "sqp", 60.0, 1.0, 6))[0]
