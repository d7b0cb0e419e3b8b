"""Between samples and codes: the value scale, holes, and the patches that keep an error bound."""
