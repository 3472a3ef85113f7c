"""The EMD family. It knows arrays, and nothing of hearts or files."""
