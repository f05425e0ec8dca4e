"""Minimise ½ yᵀQy − cᵀy over y ≥ 0, for one Q and many c."""
