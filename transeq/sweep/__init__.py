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

    `vary` gives each key its values: `{"constraints.cordon.max": range(4000, 6001, 500)}`. `variants` chooses among
    `base` and the scenario's variants; by default all are run. `overrides` holds for every run. Runs that `out`
    already holds, from the same inputs, are not made again.

    The runs are shared among `workers` processes, by default one for each core, so a script must call this under
    `if __name__ == "__main__":`. With `workers=1` they are made in this process, and with `scheduler` on that
    dask.distributed cluster. `progress` is called with a line of text as each run ends.

    A run that is infeasible or fails is a row. `InputError` is raised if no run can be made.
    """
    from transeq.sweep.conduct import conduct
    from transeq.sweep.plan import make_plan
    from transeq.sweep.runners import choose_runner

    plan = make_plan(scenario, vary, variants, overrides)
    with choose_runner(workers, scheduler, len(plan.runs)) as runner:
        return conduct(plan, Path(out).absolute(), runner, progress or (lambda _: None))
