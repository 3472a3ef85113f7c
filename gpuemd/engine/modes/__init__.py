"""What is computed from modes."""
