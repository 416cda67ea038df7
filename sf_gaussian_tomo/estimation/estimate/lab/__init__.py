"""An estimate in the terms that a lab uses."""
