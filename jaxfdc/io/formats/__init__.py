"""Each kind of file, taken through the steps from its bytes to its series."""
