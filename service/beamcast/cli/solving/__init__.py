"""What `beamcast solve` does between its flags and its output."""
