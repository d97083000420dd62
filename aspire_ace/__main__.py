"""``python -m aspire_ace`` is the ``aspire-ace`` command."""

from aspire_ace.cli import main

if __name__ == "__main__":
    main(prog_name="aspire-ace")
