"""The mathematics: arrays in, arrays out. It knows neither ASPIRE nor files.

In: a :class:`~aspire_ace.core.dataset.Dataset`. Out: :mod:`~aspire_ace.core.contrasts`, and images.
The stages are ``basis``, ``noise``, ``covariance`` (the paper), ``alignment``, ``classes``,
``map``, ``views``, ``restoration`` and ``posterior``. Each imports only from those before it, and
``model`` gathers what they learn.
"""
