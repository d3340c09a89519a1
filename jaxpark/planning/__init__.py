"""Plans, tariffs, frontiers and elasticities, for a corridor or a map."""
