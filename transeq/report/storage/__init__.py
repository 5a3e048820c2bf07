"""A folder of results: how it is written safely, and read back."""
