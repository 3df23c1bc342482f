"""The studies of Takenobu and Hibiki (2016), rerun."""
