"""The layouts of PyLayers, the paper's radio simulator."""
