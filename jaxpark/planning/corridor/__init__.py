"""Plans and tariffs on a corridor."""
