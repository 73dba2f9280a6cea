"""`make paper`: the figures and tables of the paper behind solvers `asca` and `esca`."""
