"""Arrays and tables to figures. It knows no result class, and imports Matplotlib late."""
