"""Independent pieces of a long job: where they run, and how they are kept."""
