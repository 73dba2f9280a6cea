"""From an attempt to what is returned: rounding, figures, certificates and the trace."""
