"""What a model's own paths say: its attractors, where they go, and a domain that holds them."""
