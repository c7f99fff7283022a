"""Image restoration with nonconvex models."""
