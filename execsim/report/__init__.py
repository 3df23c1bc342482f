"""The toolkit that every study reports through: tables, figures, pages."""
