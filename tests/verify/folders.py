"""Runs scenarios from files, and edits their results as a person might."""

import json

import pandas as pd

import transeq
from tests.traffic.oracle_cases import with_tables
from transeq.verify import verify


def run_from_files(scenario, folder, status="solved", formats=("csv",)):
    """Writes each DataFrame of the scenario as a file, and gives the folder of results."""

    def write(key, table):
        table.to_csv(folder / f"{key}.csv", index=False)
        return str(folder / f"{key}.csv")

    folder.mkdir(exist_ok=True)
    result = transeq.run(with_tables(scenario, write) | {"output": {"formats": formats}}, out=folder / "results")
    assert status in (None, result.status), result.summary["reason"]
    return folder / "results"


def assert_verified(results):
    verdict = verify(results)
    assert verdict.passed, "\n".join(verdict.lines)


def failures(results):
    verdict = verify(results)
    assert not verdict.passed
    return "\n".join(line for line in verdict.lines if line.startswith("FAIL"))


def edit_table(path, change):
    change(pd.read_csv(path, dtype=str, keep_default_na=False)).to_csv(path, index=False)


def edit_cells(path, column, values):
    """Sets cells of one column, in the rows whose first cell is each key of `values`."""
    texts = {key: str(value) for key, value in values.items()}
    edit_table(path, lambda table: table.assign(**{column: table.iloc[:, 0].map(texts).fillna(table[column])}))


def edit_summary(results, **keys):
    path = results / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | keys))


def nudge_a_number(results, seed):
    """Raise the largest flow, multiplier or price a little; the seed picks which."""
    file, column = [("flows", "flow"), ("constraints", "multiplier"), ("prices", "price")][seed % 3]

    def nudged(table):
        numbers = pd.to_numeric(table[column])
        table.loc[numbers.idxmax(), column] = str(numbers.max() * 1.0001 + 1e-4)
        return table

    edit_table(results / f"{file}.csv", nudged)
