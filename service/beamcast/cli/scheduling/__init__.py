"""What `beamcast schedule` does, beyond what it shares with `beamcast solve`."""
