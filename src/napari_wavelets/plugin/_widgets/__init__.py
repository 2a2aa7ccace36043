"""The dock widgets, a module or package each."""
