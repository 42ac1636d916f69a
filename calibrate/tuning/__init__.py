"""All that ends with the burn-in: the opening climb, and the shapes and sizes of proposals."""
