"""From cells to the parts of a table: what it declares, its header and its body."""
