"""From travel-time misfits to flows."""
