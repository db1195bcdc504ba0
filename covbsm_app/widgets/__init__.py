"""The plan editor and the live view, for JupyterLab."""
