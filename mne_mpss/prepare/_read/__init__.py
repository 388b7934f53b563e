"""Choose the channels, and read the samples, the noise and the gain on them."""
