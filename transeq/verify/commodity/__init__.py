"""The checks of a transportation model or a spatial price equilibrium. `checks.py` calls all the others."""
