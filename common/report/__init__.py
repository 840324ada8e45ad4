"""Quality checks, figures and HTML pages."""
