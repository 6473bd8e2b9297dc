"""The report's page, its tables, and the table in the terminal."""
