"""Traffic assignment with side constraints."""
