import pytest

from transeq.scenario.examples import write_example


@pytest.fixture
def mills(tmp_path):
    """The transportation example, writing only CSV."""
    scenario = write_example("transportation", tmp_path / "mills")
    scenario.write_text(scenario.read_text() + 'formats = ["csv"]\n')
    return scenario
