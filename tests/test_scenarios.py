"""The shipped scenarios solve, and an independent check agrees."""

from pathlib import Path

import pytest

import transeq
from transeq.cli import main

SCENARIOS = sorted((Path(__file__).parents[1] / "scenarios").glob("*.toml"))


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda path: path.stem)
def test_it_solves_with_a_limit_that_has_a_price(scenario, tmp_path):
    result = transeq.run(scenario, overrides={"output.formats": ["csv"]}, out=tmp_path / "out")
    assert result.status == "solved"
    assert result.constraints["multiplier"].max() > 0
    assert main(["verify", str(tmp_path / "out")]) == 0
