"""Arrays or loaded results in, matplotlib Figures out. Depth is -z, and is drawn downwards."""
