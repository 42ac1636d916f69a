"""Reading users' files: text, TOML and tables, and the tables of a size-spectrum model."""
