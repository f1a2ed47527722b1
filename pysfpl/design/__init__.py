"""From a long frame and a formula to checked arrays."""
