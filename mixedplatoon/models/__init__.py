"""Linear things: vehicles, cascades and rings."""
