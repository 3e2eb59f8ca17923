"""The models behind trackline.toml, one module for each part of the file."""
