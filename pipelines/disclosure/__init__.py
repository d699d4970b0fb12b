"""What must be withheld so that no employer is given away, and the audit of it."""
