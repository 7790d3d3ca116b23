"""The one parser of readings, for files and live sensors: cells, rows, and the shape they share."""
