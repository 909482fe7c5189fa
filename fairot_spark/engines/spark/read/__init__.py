"""From files, tables and queries to one DataFrame."""
