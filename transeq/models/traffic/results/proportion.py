"""Link flows do not fix which pairs and classes take which routes."""

from transeq.errors import Findings
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round


def split_by_rule(problem: TrafficProblem, last: Round, findings: Findings) -> Round:
    return last
