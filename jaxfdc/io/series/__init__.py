"""From columns with known roles to checked records."""
