"""Point spread functions: of microscopes, and of simple blurs."""
