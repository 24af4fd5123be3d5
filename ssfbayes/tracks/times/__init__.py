"""From the date and time columns of a table to times in UTC."""
