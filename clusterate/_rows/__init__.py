"""The only stage that sees rows: it checks them, and reduces them to the moments that a design is built from."""
