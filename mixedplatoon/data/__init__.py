"""From measurements to drivers."""
