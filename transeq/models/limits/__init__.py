"""Side constraints, written once for all three models."""
