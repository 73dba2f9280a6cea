"""The sweep solver: coordinate descent over users, inside a method of multipliers."""
