"""Particle files and image stacks. Does not import ASPIRE.

In: STAR, ``.cs`` and MRC files. Out: a ``Dataset``; and from contrasts, those files and CSV again.
Start at ``particles``, which opens a file with the help of the rest:

- Syntax: ``star`` (with ``text``), ``csfile`` and ``csgfile``. Tables are held as ``columns``.
- Meaning: ``relion`` and ``cryosparc`` (with ``alignments``) are the two kinds of ``metadata``,
  from which ``optics`` reads the CTFs and shifts.
- Images: ``paths`` finds the stacks, ``stacks`` reads them, and ``sizes`` puts them on one grid.
- Checks: ``limits``, ``wrong_files`` and ``table_warnings``.
- Writing: ``results``, ``scale``, ``selection``, ``denoised_star`` and ``stack_writer``, into a
  ``folder``.
"""
