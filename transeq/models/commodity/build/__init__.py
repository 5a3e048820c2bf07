"""From checked tables to a problem."""
