"""From whatever a caller gives to upright pixels on one scale. docs/data.md has the rules."""
