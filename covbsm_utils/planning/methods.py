"""The table of methods. It imports nothing heavy, so that the command's help can list them."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple


class Method(NamedTuple):
    """`search` names a function in `search/` of a problem, and a count or None.

    A method without one plans all of the floors at once, for their rooms.
    """

    search: str
    needs_sites: bool = False
    takes_objective: bool = True

    def load(self) -> Callable[..., Any]:
        module, function = self.search.split(".")
        return getattr(importlib.import_module(f".search.{module}", __package__), function)


METHODS = {
    "covbsm": Method("genetic.both_stages"),
    "accuracy": Method("accuracy.most_accurate", needs_sites=True),
    "fewest": Method("fewest.fewest", needs_sites=True),
    "spread": Method("spread.even_spread", takes_objective=False),
    "rooms": Method("", needs_sites=True, takes_objective=False),
    "random": Method("baselines.at_random", takes_objective=False),
    "lattice": Method("baselines.lattice", takes_objective=False),
    "forces": Method("baselines.virtual_forces", takes_objective=False),
    "greedy": Method("baselines.greedy_coverage", needs_sites=True, takes_objective=False),
    "gdop": Method("baselines.least_gdop", needs_sites=True),
    "cmaes": Method("baselines.bipop_cmaes"),
}
