"""Finding tables in files, and what their labels and numbers mean. `data/` builds the panel and records from them."""
