"""The command, and the pages and widgets for installers.

Use them through ``covbsm --help``, `Deployment.save`, `cb.edit_plan` and `cb.live_view`.
"""
