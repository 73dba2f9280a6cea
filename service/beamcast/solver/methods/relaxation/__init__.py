"""The semidefinite relaxation, and the bounds and proofs that its multipliers give."""
