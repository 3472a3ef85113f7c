"""One file a decomposition, and the steps that they share."""
