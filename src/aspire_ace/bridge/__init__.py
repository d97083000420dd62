"""The only code that knows ASPIRE's versions and private names."""
