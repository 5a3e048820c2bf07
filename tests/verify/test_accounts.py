"""How near a figure of welfare.csv must be. All data here is invented."""

import pytest

from tests.verify.examples import frame
from tests.verify.folders import assert_verified, edit_cells, run_from_files
from tests.verify.spoiling import restored
from transeq.verify import verify


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """The mill sells 10 at its flat cost of 5, and the town pays 6 for them. Nothing reaches the isle."""
    tables = {
        "links": frame("from to cost", ("Mill", "Town", 1), ("Isle", "Town", 1)),
        "supply": frame("node intercept slope", ("Mill", 5, 0)),
        "demand": frame("node intercept slope", ("Town", 16, -1), ("Isle", 16, -1)),
    }
    folder = run_from_files({"model": "spatial-price", "data": tables}, tmp_path_factory.mktemp("accounts"))
    assert_verified(folder)
    return folder


def is_accepted(results, node, column, value):
    with restored(results / "welfare.csv"):
        edit_cells(results / "welfare.csv", column, {node: value})
        return f"{column} of {node} is" not in "\n".join(verify(results).lines)


@pytest.mark.parametrize(
    ("node", "column", "value", "terms"),
    [
        ("Town", "consumer_spending", 60, 60),
        ("Mill", "producer_revenue", 50, 50),
        # What is paid, the area under the curve, and the quantity times the curve's height at each end.
        ("Town", "consumer_surplus", 50, 60 + 110 + 10 * (16 + 6)),
    ],
)
def test_a_figure_is_held_to_the_terms_that_it_is_made_of(results, node, column, value, terms):
    assert is_accepted(results, node, column, value + 0.9e-9 * terms)
    assert not is_accepted(results, node, column, value + 1.1e-9 * terms)


def test_a_flat_supply_with_no_rent_has_no_surplus_at_all(results):
    assert is_accepted(results, "Mill", "producer_surplus", 0.0)
    assert not is_accepted(results, "Mill", "producer_surplus", 1e-12)


def test_noise_at_a_blank_price_may_be_worth_little_and_no_more(results):
    assert not is_accepted(results, "Isle", "consumer_spending", 1e-9)
    with restored(results / "markets.csv"):
        rows = (results / "markets.csv").read_text().replace("Isle,0.0,", "Isle,0,").replace("Isle,0,", "Isle,1e-12,")
        (results / "markets.csv").write_text(rows)
        assert is_accepted(results, "Isle", "consumer_spending", 1e-9)
        assert not is_accepted(results, "Isle", "consumer_spending", 1.0)
