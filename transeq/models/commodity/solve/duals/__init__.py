"""An equilibrium's flows often leave its duals a range. These modules choose the ones to report.

`price_level` chooses among the equilibria that ad valorem rates make differ in their flows. `multipliers` chooses
those of the limits on several arcs. `prices` then chooses the node prices, and with them the multipliers of bounds.
"""
