"""One module for each format that is not a plain text table. Each gives its tables as lines of text."""
