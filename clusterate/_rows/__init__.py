"""The only stage that sees rows. It checks them, finds who was randomized, and measures columns as cluster moments."""
