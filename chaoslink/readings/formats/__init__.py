"""Each format, recognized by its content, as a table with named columns."""
