"""Frames, transforms, iteration, batching and numerics: what every other package is built from.

Its public names are exported by `jaxasr` itself. The rest are helpers, which the other packages may import and users
should not. Nothing is imported here, so that the command line can start without JAX.
"""
