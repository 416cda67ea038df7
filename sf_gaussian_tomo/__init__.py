"""Certified tomography of Gaussian photonic devices."""
