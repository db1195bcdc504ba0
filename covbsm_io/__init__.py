"""Other people's file formats, with a folder for each. `readers.py` lists those of plans.

Use them through ``import covbsm_utils as cb``: `cb.read_plan`, `cb.read_sites` and so on.
"""
