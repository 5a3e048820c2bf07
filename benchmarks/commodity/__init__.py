"""The parts of benchmarks/freight.py."""
