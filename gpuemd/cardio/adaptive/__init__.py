"""The adaptive method: modes chosen beat by beat, then a fit of each beat's size."""
