"""What is measured, and how the wave solver predicts it. Start reading at `interface`."""
