"""The paper's examples, as benchmarks/paper.py runs them."""

import numpy as np
import pytest

from benchmarks import paper


def spent(name, case):
    return paper.cost_of(paper.METHODS[name](case), case.precision)


@pytest.mark.parametrize(("mu", "iterations"), [(0.03, [15, 37, 18, 32]), (0.1, [8, 26, 10, 22])])
def test_algorithm_3_1_takes_the_iterations_that_a_separate_prototype_did(mu, iterations):
    assert [spent(paper.ADM, paper.example_41(10, start, mu))[0] for start in paper.STARTS] == iterations


@pytest.mark.parametrize("name", paper.METHODS)
def test_every_method_reaches_the_papers_precision(name):
    assert spent(name, paper.example_41(20, paper.STARTS[1]))[0] < paper.MOST_ITERATIONS
    assert spent(name, paper.example_42(5, 10, seed=0))[0] < paper.MOST_ITERATIONS


def test_adm_fast_needs_under_a_third_of_the_values_of_f():
    cases = [paper.example_42(10, 15, seed) for seed in range(3)]
    slow, fast = (np.median([spent(name, case)[1] for case in cases]) for name in (paper.ADM, "adm-fast"))
    assert 3 * fast <= slow < np.inf
