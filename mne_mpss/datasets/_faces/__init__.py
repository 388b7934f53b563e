"""The Wakeman-Henson faces: OpenNeuro ds000117, release 1.1.0."""
