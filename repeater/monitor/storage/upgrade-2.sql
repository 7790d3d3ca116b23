-- From format 1 to format 2. A new record is made by schema.sql and then this.
-- No row is rewritten: the defaults say "no error bar, and no offset".

ALTER TABLE bins ADD COLUMN with_sigma INTEGER NOT NULL DEFAULT 0;
ALTER TABLE bins ADD COLUMN sigma_sum REAL DEFAULT 0;
ALTER TABLE bins ADD COLUMN offset_sum REAL DEFAULT 0;

ALTER TABLE chunks ADD COLUMN sigma BLOB;
ALTER TABLE chunks ADD COLUMN "offset" BLOB;
ALTER TABLE chunks ADD COLUMN source BLOB;
