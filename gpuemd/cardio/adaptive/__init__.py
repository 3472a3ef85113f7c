"""The adaptive method: one shape, a gain for each beat and a model of the noise, fitted in turn."""
