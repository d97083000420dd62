"""What the commands do, once `aspire_ace.cli` has parsed their arguments."""
