"""Who pays and who gains: the accounts of one run, and the gains between two."""

from transeq.models.commodity.results.welfare.comparison import gains

__all__ = ["gains"]
