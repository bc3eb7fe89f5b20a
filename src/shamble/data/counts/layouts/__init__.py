"""The ways in which a file of counts may be laid out."""
