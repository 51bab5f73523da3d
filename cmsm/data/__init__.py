"""The one input path: files and objects in, named columns and encoded rows out."""
