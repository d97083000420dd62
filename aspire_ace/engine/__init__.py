"""The passes over a data set, and where they run.

In: a ``Dataset`` and ``Options``. Out: a ``Fit``, with the estimate and a way to restore images.
"""
