"""A file per command. Each imports the library only when it runs, which keeps start-up short."""
