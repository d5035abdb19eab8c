"""What the console and the report share: views, charts, wording and templates."""
