"""The results that `[analysis]` asks for: skims, route flows and select-link analysis."""

from transeq.models.traffic.results.analysis.routes import route_table
from transeq.models.traffic.results.analysis.select_links import select_link_table
from transeq.models.traffic.results.analysis.skim_tables import skims

__all__ = ["route_table", "select_link_table", "skims"]
