"""From a path to the files in it: signatures, compression, folders and archives."""
