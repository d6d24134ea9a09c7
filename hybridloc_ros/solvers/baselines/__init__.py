"""The methods and bounds that the paper compares FLORIS and CLORIS with (docs/paper.md)."""
