"""Nonlinear things: car-following laws, their equilibria and their linearizations."""
