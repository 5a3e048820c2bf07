"""Linear programs that recheck the shortfall and the loosening of an infeasible run, in any model."""
