"""The models: each turns checked tables into a VI, calls the core, and names what comes back."""
