"""Draws plain arrays with matplotlib, which is imported on use. It fits nothing and changes no global setting."""
