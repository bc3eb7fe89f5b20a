"""The one table reader: any file of rows and columns, as cells, columns and numbers."""
