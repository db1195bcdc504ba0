"""Plan Bluetooth beacons for indoor localization.

    >>> import covbsm_utils as cb
    >>> model = cb.MultiWall(cb.example_plan())
    >>> cb.deploy(model, cb.example_sites(), coverage=0.9).targets_met
    True

The public names are those in ``__init__.pyi``. Each is imported on first use, so that
``covbsm --help`` does not wait for Numba or matplotlib.
"""

from covbsm_utils import lazy_names, old_paths

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_names.from_stub(__name__, __file__)
old_paths.register()
