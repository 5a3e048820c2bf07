import pytest

from transeq.scenario.examples import write_example


@pytest.fixture
def mills(tmp_path):
    """The transportation example, writing only CSV."""
    scenario = write_example("transportation", tmp_path / "mills")
    scenario.write_text(scenario.read_text() + 'formats = ["csv"]\n')
    return scenario


@pytest.fixture
def warned_mills(mills):
    """The same, with a table that the reader warns of: its rows are shorter than its header."""
    demand = mills.with_name("demand.csv")
    header, rows = demand.read_text().split("\n", 1)
    demand.write_text(f"{header},remark\n{rows}")
    return mills
