"""Write results safely: files are replaced whole, and users' text never becomes a formula."""
