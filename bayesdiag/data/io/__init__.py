"""Read a table from a file: text, workbooks, and the files of statistical programs."""
