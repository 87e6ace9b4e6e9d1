"""Stage 2: from rows to cluster moments. No later stage sees a row."""
