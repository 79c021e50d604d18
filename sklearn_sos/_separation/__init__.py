"""Whitening, joint diagonalization and sources: matrices in, matrices out."""
