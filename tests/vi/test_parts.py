import numpy as np

from transeq.vi.parts import connected


def test_components_heed_direction_only_if_strong():
    tails = np.array([0, 1, 1, 1])
    heads = np.array([1, 0, 0, 2])
    assert connected(tails, heads, 4).tolist() == [0, 0, 0, 1]
    strong = connected(tails, heads, 4, "strong")
    assert strong[0] == strong[1]
    assert len(set(strong)) == 3
