"""What calls a method more than once."""
