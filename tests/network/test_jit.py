import numba

from transeq.jit import announce_compiling, kernel


def test_a_kernel_with_nowhere_to_cache_still_runs_and_compiling_is_announced_once():
    namespace, said = {}, []
    exec("def double(x): return 2 * x", namespace)  # it has no file, so it has no cache folder
    double = kernel(namespace["double"])
    assert isinstance(double, numba.core.dispatcher.Dispatcher)
    with announce_compiling(said.append):
        assert (double(2), double(0.25)) == (4, 0.5)
    with announce_compiling(said.append):
        double(3)
    assert len(said) == 1
    assert "Compiling" in said[0]
