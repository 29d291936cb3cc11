"""`auto`: choose among models, and blend them, by their errors on entries hidden from them."""
