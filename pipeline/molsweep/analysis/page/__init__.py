"""The report's page: its template, its script, and the data that the script explores."""
