"""How many runs of a large model this machine can hold at once."""

from collections.abc import Callable

from transeq.api import assemble
from transeq.errors import Findings, InputError, Notice
from transeq.models.memory import in_words, memory_limit, total
from transeq.sweep.plan import SweepPlan
from transeq.sweep.reuse import InputCache
from transeq.sweep.runners import usable_cores

# A model of fewer rows needs little more than Python itself, and is not built an extra time to find that out.
LEAST_ROWS_ESTIMATED = 100_000
# The sweep's own process holds the tables and the saved states, which take about this share of one run.
SHARE_OF_THE_SWEEP = 0.5


def workers_that_fit(plan: SweepPlan, inputs: InputCache, say: Callable[[Notice], None]) -> int | None:
    """By the estimate for the first run. None if there is room for one on each core."""
    wanted = min(usable_cores(), len(plan.runs))
    need = _memory_of_first_run(plan, inputs) if wanted > 1 else 0.0
    limit = memory_limit()
    if need * (wanted + SHARE_OF_THE_SWEEP) <= limit.size:
        return None
    workers = max(int(limit.size / need - SHARE_OF_THE_SWEEP), 1)
    text = f"Each run needs about {in_words(need)} and there is {limit}, so they are made {workers} at a time."
    say(Notice("fewer-workers", f"{text} Set --workers to choose another number."))
    return workers


def _memory_of_first_run(plan: SweepPlan, inputs: InputCache) -> float:
    """Zero if it is small or at fault. The run itself will tell of its faults."""
    try:
        scenario = plan.scenario(plan.runs[0])
        if scenario.model != "traffic":
            return 0.0
        read, _ = inputs.read(scenario)
        if sum(map(len, read.tables.values())) < LEAST_ROWS_ESTIMATED:
            return 0.0
        return total(assemble(scenario, read, Findings()).model.memory())
    except InputError:
        return 0.0
