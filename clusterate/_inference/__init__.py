"""Stage 4: tests and intervals."""
