"""The formats that are not plain text tables. Each gives its tables as lines of text."""
