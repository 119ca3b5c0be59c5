"""High flows: densities of the flows above the mean, and their prediction at ungauged sites."""

from jaxfdc.tails.densities import broken_power, inverted_broken_power, lognormal, power
from jaxfdc.tails.own_relations import fit_relations
from jaxfdc.tails.relations import us_relations

__all__ = [
    "broken_power",
    "fit_relations",
    "inverted_broken_power",
    "lognormal",
    "power",
    "us_relations",
]
