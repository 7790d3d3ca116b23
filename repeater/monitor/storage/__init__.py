"""Records: the SQLite file, its writer and its reader."""
