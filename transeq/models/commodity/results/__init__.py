"""From an equilibrium to the result tables."""
