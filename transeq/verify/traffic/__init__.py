"""The checks of a traffic assignment. `checks.py` calls all the others."""
