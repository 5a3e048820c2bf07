"""How a fault in a cell is worded."""

import numpy as np
import pandas as pd
import pytest

from transeq.errors import Findings
from transeq.tables.columns import Layout
from transeq.tables.table import Table


@pytest.mark.parametrize("message", ["is too low", "differs from an earlier row"])
def test_a_fault_opens_with_the_value_or_with_the_cell_whatever_its_words(message):
    table = Table(pd.DataFrame({"rate": [1.5, None]}, index=[2, 3]), Layout("rates", ()), "rates.csv")
    findings = Findings()
    table.report(findings, np.ones(2, bool), "rate", message)
    assert list(map(str, findings.faults)) == [
        f"rates.csv, row 2, column rate: '1.5' {message}.",
        f"rates.csv, row 3, column rate: the cell {message}.",
    ]
