"""What the commands do.

In: a ``Request``, parsed by :mod:`aspire_ace.cli`. Out: a folder of results, and lines to print.
"""
