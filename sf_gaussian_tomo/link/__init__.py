"""Records of a real link are late, filtered and turning. This finds how, before any device is fitted to them."""
