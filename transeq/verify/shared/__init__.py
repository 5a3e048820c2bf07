"""What every model's checks use, and the checks of a folder that are the same in all."""
