"""What wakat knows of a country. Each country that it knows has a folder of data here."""
