"""Names, numbers and sentences, in Polish and English."""
