"""The results that `[analysis]` asks for: skims, route flows and select-link analysis."""

from transeq.models.traffic.results.analysis.routes import route_table
from transeq.models.traffic.results.analysis.select_links import select_link_table
from transeq.models.traffic.results.analysis.skim_tables import Matrices, named_by_class, price_matrices, skim_matrices

__all__ = ["Matrices", "named_by_class", "price_matrices", "route_table", "select_link_table", "skim_matrices"]
