"""A result's evidence: sections, profiles, resolution, the methods text, and the page that holds them."""
