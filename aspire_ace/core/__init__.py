"""The mathematics: arrays in, arrays out. Imports neither ASPIRE nor any file format."""
