"""Models of noise, and their estimates."""
