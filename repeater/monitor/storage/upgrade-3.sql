-- From format 2 to format 3. No row is rewritten: NULL says that the wire's error is unknown.

ALTER TABLE bins ADD COLUMN wire_error_sum REAL;
