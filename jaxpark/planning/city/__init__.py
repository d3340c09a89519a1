"""Plans and tariffs on a map."""
