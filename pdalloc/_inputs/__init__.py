"""What users give: columns, options, labels, targets, the record, and files."""
