"""Su and Wang's corridor: its ODEs, the shooting solve, prices and closed forms."""
