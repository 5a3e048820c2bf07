"""The commands in the manual that its test does not run, each with the file that covers it."""

import re

EXEMPT = {
    # Installing takes an empty environment, and pytest would run itself.
    r"pip install .*|pytest .*": ".ci/run",
    # Minutes long, or in need of outside networks and solvers. They are run by hand, and check their own answers.
    r"python benchmarks/.*": "tests/benchmarks/test_traffic_checks.py",
}


def is_exempt(command):
    return any(re.fullmatch(pattern, command) for pattern in EXEMPT)
