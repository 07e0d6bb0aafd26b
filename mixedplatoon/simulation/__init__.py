"""What happens in time: the integrator, the metrics of a run, and sizing by simulation."""
