"""Stage 5: what a fit hands to the user, and what its summary says."""
