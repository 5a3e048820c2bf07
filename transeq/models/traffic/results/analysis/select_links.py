"""Select-link analysis: whose trips use a given link."""

import numpy as np
import pandas as pd

from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.results.tables import link_keys, pair_keys
from transeq.models.traffic.solve.round import Round


def select_link_table(problem: TrafficProblem, last: Round) -> pd.DataFrame:
    """For each selected link, the pairs that use it. Their `flow`, in equivalents, sums to the link's."""
    parts = [_users_of(problem, last, link) for link in problem.selected_links]
    return pd.concat(parts, ignore_index=True)


def _users_of(problem: TrafficProblem, last: Round, link: int) -> pd.DataFrame:
    on_link = np.zeros(problem.classes.allowed.shape)
    on_link[:, link] = 1.0
    flow = last.trips * last.assignment.means(on_link.ravel())
    users = np.flatnonzero(flow > 0)
    pce = problem.classes.pce[problem.demand.group[users]]
    same_link = np.full(len(users), link)
    columns = {name: keys.take(same_link) for name, keys in link_keys(problem).items()}
    return pd.DataFrame({**columns, **pair_keys(problem, users), "flow": flow[users], "vehicles": flow[users] / pce})
