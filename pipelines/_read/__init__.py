"""The one reader: files and messages in, typed columns and rejected rows out."""
