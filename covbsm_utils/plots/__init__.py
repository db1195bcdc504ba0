"""Functions that draw plans, sites, beacons and maps in the same style in every figure.

The public names are those in ``__init__.pyi``. matplotlib is imported when one is first used.
"""

from covbsm_utils import lazy_names

__getattr__, __dir__, __all__ = lazy_names.from_stub(__name__, __file__)
