"""An observable over a grid of any size, a chunk at a time."""
