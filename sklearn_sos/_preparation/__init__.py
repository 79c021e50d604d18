"""The first step of a fit: measure the rows, refuse or doubt them, and whiten."""
