"""The checked problem, its normalised form, and what methods take and return."""
