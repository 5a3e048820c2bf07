"""The parts of the benchmark at an agency's size."""
