"""Column generation around the core, and what to say where there is no equilibrium. Start at `column_generation.py`."""
