"""A firm's own record: its reports in a SQLite file on the user's machine."""
