"""Linear maps: what the instrument does to the image, and the transforms that priors look through."""
