"""Text tables: CSV, TSV, LabVIEW and their many spellings."""
