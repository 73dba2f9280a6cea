"""The algorithms of Zhang, Dong and Liang: ESCA, ASCA, their starts, and the MMF schemes."""
