"""Text as a table. Its first lines show the layout, by which every line is then read."""
