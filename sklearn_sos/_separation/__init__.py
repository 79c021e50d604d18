"""From moments to sources: whitening, rotation, shared noise and the refinement.

Whitening and rotation need only the moments. `prefilter`, `prepared` and `refinement` read the rows
again, through `Whitened`.
"""
