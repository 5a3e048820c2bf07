"""The limits: built again from the scenario, and held against what a run says of them."""
