"""The tools behind compare, preview and bench: measuring, drawing, and running other codecs."""
