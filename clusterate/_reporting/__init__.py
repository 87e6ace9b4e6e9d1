"""Lays out facts, tables and notes as text, HTML, LaTeX, Markdown or CSV. It knows nothing of trials."""
