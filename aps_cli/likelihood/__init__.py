"""The likelihood of a sample covariance: its terms, their fit, the evidence and the error bars.

docs/auto.md gives the equations, in the symbols that are used here. Shapes use these letters:
H rows of a batch, N antennas, Q rays, D grid cells and P parameters.
"""
