"""Many runs of one scenario, and the table and plot that compare them."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from transeq.scenario import Overrides, ScenarioLike
    from transeq.sweep.values import Vary


def sweep(
    scenario: "ScenarioLike",
    vary: "Vary" = (),
    *,
    out: str | os.PathLike[str],
    variants: Iterable[str] = (),
    overrides: "Overrides" = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> "pd.DataFrame":
    """Solve a scenario for every combination of `vary`, and return the table that is written to `out/sweep.csv`.

    The runs are shared among processes, so a script must call this under `if __name__ == "__main__":`.

    Args:
        scenario: The path of a TOML file, or a dictionary of the same keys.
        vary: The values of each key, as in `{"constraints.cordon.max": range(4000, 6001, 500)}`.
        out: The folder for the sweep. Runs that it already holds, from the same inputs, are not made again.
        variants: Which of `base` and the scenario's variants to run; by default all.
        overrides: Dotted keys and their new values, which hold for every run.
        workers: How many processes make the runs; by default one for each core. With 1, this process makes them.
        scheduler: The address of a dask.distributed scheduler, to make the runs on its cluster.
        progress: Called with a line of text as each run ends, and once with each warning, as a `Notice`.

    Returns:
        A row for each run, even one that is infeasible or fails.

    Raises:
        InputError: If no run can be made.
    """
    from transeq.sweep.plan import make_plan
    from transeq.sweep.scheduler import run_sweep

    plan = make_plan(scenario, vary, variants, overrides)
    table = run_sweep(plan, Path(out), workers, scheduler, say=progress or (lambda _: None))
    return table.frame
