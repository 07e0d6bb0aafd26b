"""Numerical methods that know nothing of traffic."""
