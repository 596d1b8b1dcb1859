"""What keeps the programs that were written for earlier releases working. Nothing else uses it."""
