"""From whatever a caller gives to upright pixels on one scale. docs/images.md has the rules."""
