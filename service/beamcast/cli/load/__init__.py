"""What `beamcast loadtest` does."""
