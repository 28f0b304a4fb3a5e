"""One reader for each format, and what the readers of text and workbooks share."""
