"""Reading users' files: text, TOML, spreadsheets and R files."""
