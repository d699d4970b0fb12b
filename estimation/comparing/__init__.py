"""Setting the two samples side by side: agreement, validation and sensitivity."""
