"""Checked tables: what every reader gives and every model takes."""
