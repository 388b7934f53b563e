"""Power, coupling and directed flow among all regions of an atlas, and tests of them."""
