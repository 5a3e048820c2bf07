"""The parts of the traffic benchmark."""
