"""Many cases at once: their values, checkpoints, stored results and clusters."""
