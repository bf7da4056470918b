"""Turns NumPy right-hand sides into equations. It needs nothing of the compiled package."""
