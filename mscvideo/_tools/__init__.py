"""Ways to see a result: measuring, drawing, and comparing with other codecs."""
