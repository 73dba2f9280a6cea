"""Channel files as their authors saved them, and beam files."""
