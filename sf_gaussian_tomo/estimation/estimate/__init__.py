"""The estimate, its errors, and what follows from them."""
