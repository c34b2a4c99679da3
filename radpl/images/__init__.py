"""Converting images in any form to upright pixels on one scale. docs/data.md has the rules."""
