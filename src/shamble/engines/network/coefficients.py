"""A network model's coefficients."""

from functools import lru_cache

from shamble.engines.individual.rates import RateCode
from shamble.model.model import Model


@lru_cache(maxsize=32)
def coefficient_code(model: Model) -> RateCode:
    """One for each rule, then the rate of rewiring if there is any, and last the help."""
    network = model._parts.network
    assert network
    rewiring = [network.rewiring.rate] if network.rewiring else []
    return RateCode(
        model._parts, [*(rule.coefficient for rule in model._parts.rules), *rewiring, network.help]
    )
