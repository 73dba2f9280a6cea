"""The penalty method, for crowds."""
