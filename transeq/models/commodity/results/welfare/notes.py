"""The values of the `note` column of welfare.csv."""

from enum import StrEnum


class SurplusNote(StrEnum):
    """Why a surplus is blank. Where several hold at one place, the first is given.

    These are codes, like a limit's `status`: stored results hold them, so none may ever be reworded.
    """

    ASYMMETRIC = "surplus undefined: asymmetric cross effects"
    FIXED_DEMAND = "consumer surplus infinite: fixed demand"
    INELASTIC_DEMAND = "consumer surplus infinite: inelastic demand"
    OWN_COSTS = "carrier surplus unknown: own cost function"
