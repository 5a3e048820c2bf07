"""The commands in the manual that its test does not run, each with the file that covers it."""

import re

EXEMPT = {
    # Installing takes an empty environment, and pytest would run itself.
    r"pip install .*|pytest .*": ".ci/run",
    # A cluster of several machines. Its test starts a real scheduler and two workers on this one.
    r"dask (scheduler|worker) .*|transeq sweep .* --scheduler .*": "tests/sweep/test_cluster.py",
    # Minutes long, or in need of outside networks and solvers. They are run by hand: CI checks only that
    # each script exists, and the traffic benchmark's judge of answers.
    r"python benchmarks/.*": "tests/benchmarks/test_traffic_checks.py",
}


def is_exempt(command):
    return any(re.fullmatch(pattern, command) for pattern in EXEMPT)
